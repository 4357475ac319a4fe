"""How often the bootstrap test of one class against two rejects, on data from one."""

from scipy.stats import binomtest

from experiments import tables
from experiments.designs import TINY_SEARCH, Design, fit_sample, tiny_design
from experiments.monte_carlo import averages, by_cell
from experiments.study import Files, Job, Options, Outcome, Record, Study

LEVEL = 0.05
# The fewest with which a p-value reaches the level, and so the test's size is exactly that.
N_REPLICATES = 19
# One-class data drive a second class to extremes, where the default search is slowest. The test
# is as valid with a lighter search, since the data and the replicates get the same one.
ARMS: dict[str, Options] = {"default": {}, "light": {"n_starts": 4, "refine": False, "n_nodes": 31}}
_METRICS = ("rejected", "p_value", "bic_selects_two", "failed_replicates")


def replicate(job: Job) -> Outcome:
    result = fit_sample(job.condition.draw(job.number), (1, 2), job.options)
    (test,) = result.table("class_test").to_dict("records")
    if not test["p_value"] > 0:
        raise ValueError("The test gave no p-value.")
    metrics = {
        "rejected": round(test["p_value"], 9) <= LEVEL,
        "p_value": test["p_value"],
        "bic_selects_two": result.selected_n_classes == 2,
        "failed_replicates": test["n_failed"],
    }
    return {"metrics": {name: float(value) for name, value in metrics.items()}}


def _exact_interval(arm: str, records: list[Record]) -> str:
    """With few rejections, the rate plus or minus two errors would be too narrow."""
    rejected = [record.outcome["metrics"]["rejected"] for record in records if not record.failure]
    if not rejected:
        return ""
    low, high = binomtest(int(sum(rejected)), len(rejected)).proportion_ci()
    return (
        f"The {arm} arm rejected at {LEVEL:.0%} in {sum(rejected):.0f} of {len(rejected)} "
        f"data sets. The exact 95% interval for its rejection rate is {low:.3f} to {high:.3f}."
    )


def summarise(study: Study, records: list[Record]) -> Files:
    summary = averages(records)
    means = tables.section("Means over data sets", tables.metrics_across(summary, _METRICS))
    intervals = [_exact_interval(arm, found) for (_, arm), found in by_cell(records).items()]
    title = "The class test on one-class data"
    return tables.summary_files(title, records, summary, *intervals, means)


def study(tiny: bool) -> Study:
    # At N=300 the number of distinct rows straddles 256, so everything would compile twice.
    design = tiny_design(1, clear=True) if tiny else Design(250, 6, n_classes=1, clear=True)
    searches = {"default": TINY_SEARCH} if tiny else ARMS
    n_replicates = 2 if tiny else N_REPLICATES
    arms = {arm: {**search, "class_test": n_replicates} for arm, search in searches.items()}
    return Study("class-test", [design], arms, replicate, summarise)

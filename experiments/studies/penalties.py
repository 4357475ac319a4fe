"""The built-in penalties on the same data. Refinement is off, since it would hide their part."""

from experiments import tables
from experiments.designs import CLEAR, Design, fit_sample, sized, tiny_design
from experiments.monte_carlo import averages
from experiments.scoring import score_fit
from experiments.study import Files, Job, Options, Outcome, Record, Study
from lcdif_jax.penalties import SeparateLasso

# Every pair of lambdas is a fit, so the second axis has four values and not the default ten.
_SEPARATE = SeparateLasso(nonuniform_lambdas=(0.0007, 0.0018, 0.0045, 0.011))
ARMS: dict[str, Options] = {
    name: {"penalty": _SEPARATE if name == "separate" else name, "refine": False}
    for name in ("lasso", "separate", "adaptive", "mcp", "scad", "elastic-net", "group")
}
_SECTIONS = {
    "Items and fit": ("tpr_item", "fpr_item", "bic_gain", "classification_error", "auc_1"),
    "Kinds of DIF": ("tpr_uniform_1", "fpr_uniform_1", "tpr_nonuniform_1", "fpr_nonuniform_1"),
    "Errors": ("rmse_uniform_1", "rmse_nonuniform_1", "rmse_mean_1", "trait_rmse"),
}


def replicate(job: Job) -> Outcome:
    sample = job.condition.draw(job.number)
    return score_fit(fit_sample(sample, 2, job.options), sample, 2)


def summarise(study: Study, records: list[Record]) -> Files:
    summary = averages(records)
    sections = [
        tables.section(title, tables.metrics_across(summary, metrics))
        for title, metrics in _SECTIONS.items()
    ]
    return tables.summary_files("Penalties, without refinement", records, summary, *sections)


def study(tiny: bool) -> Study:
    conditions = [tiny_design(clear=True)] if tiny else [Design(5000, 25), CLEAR]
    return Study("penalties", conditions, sized(ARMS, tiny), replicate, summarise)

"""How often the default finds large DIF in small samples, and classes where there are none."""

import numpy as np

from experiments import tables
from experiments.designs import Design, fit_sample, sized, tiny_design
from experiments.monte_carlo import averages
from experiments.scoring import rates
from experiments.study import Files, Job, Outcome, Record, Study

SIZES = [(n, j) for n in (250, 500, 1000) for j in (10, 20)]


def replicate(job: Job) -> Outcome:
    """Scores the model that BIC selects, so a user's answer of one class flags no item."""
    sample = job.condition.draw(job.number)
    result = fit_sample(sample, (1, 2), job.options)
    real = np.any(sample.parameters.effects, axis=(0, 2))
    return {
        "metrics": {
            "selects_two": float(result.selected_n_classes == 2),
            **rates("item", result.selected.has_dif, real),
            "bic_gain": float(result.baseline.bic - result.model(2).bic),
        }
    }


def summarise(study: Study, records: list[Record]) -> Files:
    summary = averages(records)
    means = tables.metrics_across(summary, ("selects_two", "tpr_item", "fpr_item", "bic_gain"))
    section = tables.section("One class against two", means.drop(columns="arm"))
    return tables.summary_files("Sample size", records, summary, section)


def study(tiny: bool) -> Study:
    if tiny:
        conditions = [tiny_design(count, clear=True) for count in (2, 1)]
    else:
        conditions = [Design(n, j, count, 0.4, clear=True) for count in (2, 1) for n, j in SIZES]
    return Study("sample-size", conditions, sized({"default": {}}, tiny), replicate, summarise)

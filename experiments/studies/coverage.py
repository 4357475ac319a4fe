"""How often a 95% Wald interval, made after selection, covers a true DIF effect."""

import numpy as np
from scipy.stats import norm

from experiments import tables
from experiments.alignment import truth_as_fitted
from experiments.designs import CLEAR, fit_sample, sized, tiny_design
from experiments.monte_carlo import averages
from experiments.scoring import KINDS, estimate_of
from experiments.study import Files, Job, Outcome, Record, Study
from lcdif_jax import Result

_CRITICAL_VALUE = norm.ppf(0.975)
_RATES = ("coverage", "coverage_given_selection", "selected", "without_se")


def effect_standard_errors(result: Result) -> np.ndarray:
    """[2, J, C - 1], like the effects, with NaN where there is none."""
    table = result.table("standard_errors", result.selected_n_classes)
    errors = np.full(result.selected.parameters.effects.shape, np.nan)
    for i, kind in enumerate(KINDS):
        for row in table[table["parameter"] == f"{kind}_dif"].to_dict("records"):
            errors[i, result.item_names.index(row["item"]), row["class"] - 1] = row["se"]
    return errors


def coverage_counts(
    estimates: np.ndarray, errors: np.ndarray, truth: np.ndarray
) -> dict[str, tuple[int, int]]:
    """Each rate's numerator and denominator. No selection, or no error, means no cover."""
    real = truth != 0
    selected = real & (estimates != 0)
    covered = selected & (np.abs(estimates - truth) <= _CRITICAL_VALUE * errors)
    pairs = [(covered, real), (covered, selected), (selected, real)]
    pairs.append((selected & np.isnan(errors), selected))
    return {
        f"{rate}_{kind}": (int(hits[part].sum()), int(among[part].sum()))
        for kind, part in (("all", slice(2)), ("uniform", slice(1)), ("nonuniform", slice(1, 2)))
        for rate, (hits, among) in zip(_RATES, pairs, strict=True)
    }


def replicate(job: Job) -> Outcome:
    sample = job.condition.draw(job.number)
    result = fit_sample(sample, 2, job.options)
    estimate = estimate_of(result, sample, 2)
    truth = truth_as_fitted(estimate, sample.parameters, sample.classes)
    errors = effect_standard_errors(result)
    return {"ratios": coverage_counts(estimate.parameters.effects, errors, truth.effects)}


def summarise(study: Study, records: list[Record]) -> Files:
    summary = averages(records).drop(columns=["sd", "median"])
    sections = [
        tables.section(title, tables.metrics_across(summary, [f"{r}_{kind}" for r in _RATES]))
        for kind, title in (
            ("all", "All true effects"),
            ("uniform", "Uniform effects"),
            ("nonuniform", "Non-uniform effects"),
        )
    ]
    note = "A true effect that was not selected, or has no standard error, counts as not covered."
    return tables.summary_files("Coverage of 95% intervals", records, summary, note, *sections)


def study(tiny: bool) -> Study:
    arms = sized({"default": {"standard_errors": True}}, tiny)
    design = tiny_design(clear=True) if tiny else CLEAR
    return Study("coverage", [design], arms, replicate, summarise)

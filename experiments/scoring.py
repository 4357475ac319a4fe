"""Scores one estimate against the truth. A name's suffix is a class, and 0 is the reference."""

from typing import Any

import jax
import numpy as np
from scipy.special import softmax
from scipy.stats import rankdata

from experiments.alignment import Estimate, align, all_thresholds, true_class_posteriors
from experiments.designs import N_CATEGORIES, Sample, categories_of
from experiments.study import Outcome
from lcdif_jax import Parameters, Result
from lcdif_jax.model import Responses, even_rule, posterior

KINDS = ("uniform", "nonuniform")
_ORACLE_NODES = 101
_posterior = jax.jit(posterior)


def auc(scores: np.ndarray, positive: np.ndarray) -> float:
    """The chance that a positive case outscores a negative one, a tie counting half."""
    n_positive, n_negative = int(positive.sum()), int((~positive).sum())
    if not (n_positive and n_negative):
        return np.nan
    wins = rankdata(scores)[positive].sum() - n_positive * (n_positive + 1) / 2
    return float(wins / (n_positive * n_negative))


def respondent_metrics(aligned: Estimate, sample: Sample) -> dict[str, float]:
    n_true = sample.parameters.n_classes
    posteriors = true_class_posteriors(aligned.posteriors, sample.classes, n_true)
    return {
        "classification_error": float(np.mean(posteriors.argmax(axis=1) != sample.classes)),
        **{f"auc_{k}": auc(posteriors[:, k], sample.classes == k) for k in range(1, n_true)},
        "trait_rmse": float(np.sqrt(np.mean((aligned.theta - sample.theta) ** 2))),
        "trait_correlation": float(np.corrcoef(aligned.theta, sample.theta)[0, 1]),
    }


def rates(name: str, flagged: np.ndarray, real: np.ndarray) -> dict[str, float]:
    return {
        f"{rate}_{name}": float(flagged[among].mean()) if among.any() else np.nan
        for rate, among in (("tpr", real), ("fpr", ~real))
    }


def detection_metrics(aligned: Parameters, truth: Parameters) -> dict[str, float]:
    flagged, real = aligned.effects != 0, truth.effects != 0
    metrics = rates("item", flagged.any(axis=(0, 2)), real.any(axis=(0, 2)))
    if aligned.n_classes != truth.n_classes:
        # Classes do not pair off, so an effect in any class counts.
        flagged = np.broadcast_to(flagged.any(axis=2, keepdims=True), real.shape)
    for k in range(1, truth.n_classes):
        for i, kind in enumerate(KINDS):
            metrics |= rates(f"{kind}_{k}", flagged[i, :, k - 1], real[i, :, k - 1])
    return metrics


def parameter_errors(aligned: Parameters, truth: Parameters) -> dict[str, Any]:
    """Estimate less truth: a number for a class's parameter, and a list by item for an item's."""
    error = Parameters(*(ours - true for ours, true in zip(aligned, truth, strict=True)))
    shares = softmax(aligned.class_logits[0]) - softmax(truth.class_logits[0])
    errors = {"slope": error.slopes, "threshold": error.thresholds}
    if truth.n_classes > 2:
        errors["share_0"] = shares[0]
    for k in range(1, truth.n_classes):
        errors |= {
            f"uniform_{k}": error.uniform_dif[:, k],
            f"nonuniform_{k}": error.nonuniform_dif[:, k],
            f"share_{k}": shares[k],
            f"mean_{k}": error.trait_means[k],
            f"sd_{k}": error.trait_sds[k],
        }
    return {name: np.round(values, 6).tolist() for name, values in errors.items()}


def estimate_of(result: Result, sample: Sample, n_classes: int) -> Estimate:
    if n_classes == result.selected_n_classes:
        scores = result.table("respondents")
    else:
        scores = result.score(sample.responses, n_classes=n_classes)
    parameters = result.model(n_classes).parameters
    thresholds = all_thresholds(parameters.thresholds, categories_of(result), N_CATEGORIES)
    return Estimate(
        parameters._replace(thresholds=thresholds),
        scores[[f"p_class_{k}" for k in range(n_classes)]].to_numpy(),
        scores["theta"].to_numpy(),
    )


def score_fit(result: Result, sample: Sample, n_classes: int) -> Outcome:
    """`metrics`, which are averaged, and `errors`, which give a bias and an RMSE."""
    model, truth = result.model(n_classes), sample.parameters
    aligned = align(estimate_of(result, sample, n_classes), truth, sample.classes)
    one_class = np.corrcoef(result.scores.theta_one_class, sample.theta)[0, 1]
    metrics = {
        **respondent_metrics(aligned, sample),
        "trait_correlation_one_class": abs(float(one_class)),
        **detection_metrics(aligned.parameters, truth),
        "bic_gain": float(result.baseline.bic - model.bic),
        "beats_one_class": float(model.bic < result.baseline.bic),
        "converged": float(model.converged),
    }
    comparable = n_classes == truth.n_classes
    errors = parameter_errors(aligned.parameters, truth) if comparable else {}
    return {"metrics": metrics, "errors": errors}


def score_oracle(sample: Sample) -> Outcome:
    """Posteriors under the true parameters: nothing is estimated, so nothing is aligned."""
    rows = Responses(sample.responses - 1, np.ones(len(sample.responses)))
    with jax.enable_x64(True):
        found = _posterior(sample.parameters, rows, even_rule(_ORACLE_NODES))
        classes, means = np.asarray(found.class_probabilities), np.asarray(found.trait_means)
    oracle = Estimate(sample.parameters, classes, (classes * means).sum(axis=1))
    return {"metrics": respondent_metrics(oracle, sample)}

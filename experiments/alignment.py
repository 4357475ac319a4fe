"""Puts an estimate and the truth on one footing: class order, reference, direction, thresholds."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from lcdif_jax import Parameters
from lcdif_jax.model import change_reference, reflect


class Estimate(NamedTuple):
    parameters: Parameters
    posteriors: np.ndarray
    """[N, C]."""
    theta: np.ndarray


def _overlap(posteriors: np.ndarray, classes: np.ndarray, n_true: int) -> np.ndarray:
    """[true, fitted]: the posterior mass that each true class's members give each fitted class."""
    return np.eye(n_true)[classes].T @ posteriors


def class_order(posteriors: np.ndarray, classes: np.ndarray, n_true: int) -> list[int]:
    """The fitted class that matches each true class in turn, then any that are left over."""
    _, matched = linear_sum_assignment(_overlap(posteriors, classes, n_true), maximize=True)
    return [*matched.tolist(), *(k for k in range(posteriors.shape[1]) if k not in matched)]


def align(estimate: Estimate, truth: Parameters, classes: np.ndarray) -> Estimate:
    """The same model and scores, in the truth's class order, reference and direction."""
    order = class_order(estimate.posteriors, classes, truth.n_classes)
    fitted, reference = estimate.parameters, order[0]
    parameters = change_reference(fitted, order)
    theta = (estimate.theta - fitted.trait_means[reference]) / fitted.trait_sds[reference]
    if parameters.slopes @ truth.slopes < 0:
        parameters, theta = reflect(parameters), -theta
    return Estimate(parameters, estimate.posteriors[:, order], theta)


def truth_as_fitted(estimate: Estimate, truth: Parameters, classes: np.ndarray) -> Parameters:
    """The truth in the estimate's class order, reference and direction.

    Standard errors belong to the estimate as it was reported, so for intervals the truth moves.
    """
    order = class_order(estimate.posteriors, classes, truth.n_classes)
    moved = change_reference(truth, np.argsort(order).tolist())
    return reflect(moved) if moved.slopes @ estimate.parameters.slopes < 0 else moved


def true_class_posteriors(aligned: np.ndarray, classes: np.ndarray, n_true: int) -> np.ndarray:
    """[N, n_true]. A surplus class joins the true class from which it draws most members."""
    overlap, n_fitted = _overlap(aligned, classes, n_true), aligned.shape[1]
    home = overlap.argmax(axis=0)
    if n_fitted >= n_true:
        home[:n_true] = range(n_true)
    else:
        true, fitted = linear_sum_assignment(overlap, maximize=True)
        home[fitted] = true
    return aligned @ np.eye(n_true)[home]


def all_thresholds(
    fitted: np.ndarray, categories: Sequence[Sequence[int]], n_categories: int
) -> np.ndarray:
    """[J, n_categories - 1], although some of the codes 1 to `n_categories` went unused.

    The thresholds on both sides of an empty category have one estimate. One at the end of the
    scale has none, and is NaN.
    """
    full = np.full((len(categories), n_categories - 1), np.nan)
    for j, codes in enumerate(categories):
        for m in range(len(codes) - 1):
            full[j, codes[m] - 1 : codes[m + 1] - 1] = fitted[j, m]
    return full


def without_empty_categories(truth: Parameters, responses: np.ndarray) -> Parameters:
    """The truth as a start for these answers, with one threshold between categories that occur."""
    codes = [np.unique(answers) for answers in responses.T]
    thresholds = np.full((len(codes), max(map(len, codes)) - 1), np.inf)
    for j, seen in enumerate(codes):
        for m in range(len(seen) - 1):
            thresholds[j, m] = truth.thresholds[j, seen[m] - 1 : seen[m + 1] - 1].mean()
    return truth._replace(thresholds=thresholds)

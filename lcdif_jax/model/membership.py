"""Class probabilities before any answer is seen, in NumPy."""

import numpy as np

from lcdif_jax.model.parameters import Parameters
from lcdif_jax.model.responses import Responses, take_rows


def predictors(rows: Responses) -> np.ndarray:
    """[N, P]: an intercept, then the covariates."""
    ones = np.ones((len(rows.answers), 1))
    return ones if rows.covariates is None else np.hstack([ones, rows.covariates])


def log_prior(parameters: Parameters, rows: Responses) -> np.ndarray:
    """[N, C]: the log-probability of each class, before the answers and any known group."""
    logits = predictors(rows) @ parameters.class_logits
    return logits - np.logaddexp.reduce(logits, axis=1, keepdims=True)


def class_shares(parameters: Parameters, rows: Responses) -> np.ndarray:
    """nu. With covariates, the class probabilities averaged over the respondents."""
    rows = take_rows(rows, slice(1)) if rows.covariates is None else rows
    weights = None if rows.covariates is None else rows.weights
    return np.average(np.exp(log_prior(parameters, rows)), axis=0, weights=weights)

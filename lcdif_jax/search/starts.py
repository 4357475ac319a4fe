"""Starting values: for the one-class model, the paper's start, and random ones."""

from typing import NamedTuple

import numpy as np

from lcdif_jax.model.parameters import Parameters
from lcdif_jax.model.responses import Responses

_MAX_ROWS = 20_000


class Pilot(NamedTuple):
    """The one-class fit, from which every start is made."""

    parameters: Parameters
    theta: np.ndarray
    """Each row's trait score."""


def _standardised_answers(rows: Responses) -> np.ndarray:
    """Of at most `_MAX_ROWS` rows, scaled so that the cross-product is the correlation matrix."""
    every = -(-len(rows.answers) // _MAX_ROWS)
    answers, weights = rows.answers[::every], rows.weights[::every]
    seen = answers >= 0
    mean = weights @ (answers * seen) / np.maximum(weights @ seen, 1e-12)
    centred = (answers - mean) * seen * np.sqrt(weights)[:, None]
    return centred / np.maximum(np.linalg.norm(centred, axis=0), 1e-12)


def one_class_start(rows: Responses, real: np.ndarray) -> Parameters:
    """Slopes, with their signs, from a one-factor analysis; thresholds from the margins."""
    scaled = _standardised_answers(rows)
    loadings = np.cos(np.arange(len(real))) + 0.5
    for _ in range(30):
        direction = loadings / np.linalg.norm(loadings)
        loadings = scaled.T @ (scaled @ direction)
    size = np.linalg.norm(loadings)
    # A principal component overstates a factor's loadings by each item's own unit variance.
    loadings = np.clip(direction * np.sqrt(max(size - 0.6, 0.1)) * 1.1, -0.85, 0.85)
    slopes = 1.7 * loadings / np.sqrt(1 - loadings**2)

    n_bins = real.shape[1] + 2
    counts = 0.01 + np.stack([np.bincount(a + 1, rows.weights, n_bins)[1:] for a in rows.answers.T])
    below = np.cumsum(counts, axis=1)[:, :-1] / counts.sum(axis=1, keepdims=True)
    cuts = np.log(below / (1 - below)) * np.sqrt(1 + (slopes[:, None] / 1.7) ** 2)
    return Parameters.create(slopes, np.where(real, cuts, np.inf))


def _cluster(theta: np.ndarray, weights: np.ndarray, n_classes: int) -> tuple[np.ndarray, ...]:
    """Shares, means and SDs of a normal mixture fitted to binned scores, largest class first."""
    mass, edges = np.histogram(theta, bins=60, weights=weights)
    mass, centres = mass / mass.sum(), (edges[1:] + edges[:-1]) / 2
    quantiles = (np.arange(n_classes) + 0.5) / n_classes
    means = centres[np.searchsorted(np.cumsum(mass), quantiles)]
    shares, sds = np.full(n_classes, 1 / n_classes), np.full(n_classes, 0.8)
    for _ in range(50):
        density = shares / sds * np.exp(-0.5 * ((centres[:, None] - means) / sds) ** 2) + 1e-300
        member = mass[:, None] * density / density.sum(axis=1, keepdims=True)
        shares = member.sum(axis=0)
        means = centres @ member / shares
        sds = np.sqrt(((centres[:, None] - means) ** 2 * member).sum(axis=0) / shares).clip(0.3)
    order = np.argsort(-shares, kind="stable")
    return shares[order].clip(0.02), means[order], sds[order]


def _mixture(
    base: Parameters, n_predictors: int, classes: tuple[np.ndarray, ...], effects: np.ndarray
) -> Parameters:
    shares, means, sds = classes
    logits = np.zeros((n_predictors, len(shares)))
    logits[0] = np.log(shares / shares[0])
    uniform, nonuniform = np.pad(effects, [(0, 0), (0, 0), (1, 0)])
    means, sds = np.r_[0.0, means[1:]], np.r_[1.0, sds[1:]]
    return Parameters(base.thresholds, base.slopes, uniform, nonuniform, means, sds, logits)


def make_starts(
    pilot: Pilot, rows: Responses, n_classes: int, n_starts: int, seed: int
) -> list[Parameters]:
    """The paper's start, then random ones. Each depends on the seed and its own number alone."""
    base, shape = pilot.parameters, (2, len(pilot.parameters.slopes), n_classes - 1)
    n_predictors = 1 if rows.covariates is None else 1 + rows.covariates.shape[1]
    starts = []
    for number in range(n_starts):
        rng = np.random.default_rng([seed, n_classes, number])
        if number == 0:
            classes = _cluster(pilot.theta, rows.weights, n_classes)
            if rows.groups is not None:
                classes = np.ones(n_classes), np.zeros(n_classes), np.ones(n_classes)
            starts.append(_mixture(base, n_predictors, classes, rng.normal(0, 0.01, shape)))
            continue
        classes = (
            rng.dirichlet(np.full(n_classes, 8.0)),
            rng.normal(0, 0.5, n_classes),
            np.exp(rng.normal(0, 0.15, n_classes)),
        )
        effects = rng.normal(size=shape) * np.array([0.6, 0.2])[:, None, None]
        starts.append(_mixture(base, n_predictors, classes, effects))
    return starts

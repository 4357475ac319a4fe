"""Small models for the numerical tests, and their likelihood written the slow, obvious way."""

import numpy as np
from scipy import integrate, special, stats

from lcdif_jax import Parameters, simulate
from lcdif_jax.model import Responses


def awkward_parameters(n_classes=3, n_covariates=0, seed=0):
    """Items with 2 to 5 categories, a negative slope, and every effect non-zero."""
    rng = np.random.default_rng(seed)
    focal = np.arange(n_classes) > 0
    return Parameters.create(
        [1.2, 0.8, -1.0, 1.5, 0.6],
        [np.linspace(-1.5, 1.5, m) + rng.normal(0, 0.2) for m in (1, 4, 2, 3, 1)],
        uniform_dif=rng.normal(0, 0.8, (5, n_classes)) * focal,
        nonuniform_dif=rng.normal(0, 0.3, (5, n_classes)) * focal,
        trait_means=rng.normal(0, 0.5, n_classes) * focal,
        trait_sds=np.exp(rng.normal(0, 0.2, n_classes) * focal),
        class_logits=rng.normal(0, 0.5, (1 + n_covariates, n_classes)) * focal,
    )


def awkward_rows(parameters, n_rows, *, groups=False, seed=0):
    """Missing answers and uneven weights, and optionally labels for half the respondents."""
    rng = np.random.default_rng(seed)
    covariates = rng.normal(size=(n_rows, len(parameters.class_logits) - 1))
    drawn = simulate(parameters, n_rows, seed=seed, covariates=covariates)
    answers = np.where(rng.random(drawn.responses.shape) < 0.15, -1, drawn.responses - 1)
    labels = np.where(rng.random(n_rows) < 0.5, drawn.classes, -1).astype(np.int8)
    return Responses(
        answers.astype(np.int8),
        rng.uniform(0.5, 2, n_rows),
        labels if groups else None,
        covariates if covariates.size else None,
    )


def brute_force_moments(p, rows, i, power=0):
    """Per class, the integral of `theta ** power` times row i's joint density."""
    design = np.r_[1.0, [] if rows.covariates is None else rows.covariates[i]]
    prior = special.softmax(design @ p.class_logits)
    if rows.groups is not None and rows.groups[i] >= 0:
        prior = prior * (np.arange(len(prior)) == rows.groups[i])
    theta, totals = np.linspace(-12, 12, 4001), []
    for k in range(p.n_classes):
        density = stats.norm.pdf(theta, p.trait_means[k], p.trait_sds[k])
        for j, answer in enumerate(rows.answers[i]):
            if answer >= 0:
                cuts = np.r_[-np.inf, p.thresholds[j], np.inf]
                shift = p.uniform_dif[j, k] - (p.slopes[j] + p.nonuniform_dif[j, k]) * theta
                density *= special.expit(cuts[answer + 1] + shift) - special.expit(
                    cuts[answer] + shift
                )
        totals.append(prior[k] * integrate.simpson(density * theta**power, x=theta))
    return np.array(totals)


def codes(result):
    return {notice.code for notice in result.warnings}

"""The classes' trait distributions, and what the model says of each respondent."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from lcdif_jax.errors import InputError
from lcdif_jax.plots import _style as style
from lcdif_jax.results.result import Result
from lcdif_jax.results.score_shifts import Respondents, respondents

MAX_POINTS = 1_500


def trait_distributions(result: Result, *, n_classes: int | None = None) -> Figure:
    """Each class's fitted trait distribution. The area under a curve is the class's share."""
    model = result.model(n_classes)
    p, key = model.parameters, []
    if model.n_classes > 1:
        key = style.class_key(result, range(model.n_classes))
    # Each class adds points of its own, so that a narrow one keeps its peak.
    own = p.trait_means[:, None] + p.trait_sds[:, None] * np.linspace(-3, 3, 31)
    theta = np.union1d(style.trait_grid(model, 3.3), own)
    z = (theta - p.trait_means[:, None]) / p.trait_sds[:, None]
    heights = model.class_probabilities / (p.trait_sds * np.sqrt(2 * np.pi))
    densities = heights[:, None] * np.exp(-0.5 * z**2)
    everyone = Line2D(theta, densities.sum(axis=0), color=style.RULE, lw=1.2, label="Everyone")
    # Above many classes, their sum would leave each too flat to read.
    summed = 1 < model.n_classes <= 4
    figure, (axes,) = style.panels(1, 1, 2.1, key=[*key, everyone] if summed else key)
    if summed:
        axes.add_line(everyone)
    for k, density in enumerate(densities):
        axes.fill_between(theta, density, color=style.COLOURS[k], alpha=0.08, linewidth=0)
        axes.plot(theta, density, **style.line_style(k))
    axes.set(
        xlim=theta[[0, -1]], ylim=(0, 1.06 * (densities.sum(axis=0) if summed else densities).max())
    )
    style.describe(axes, "", "Trait", "Density")
    return figure


def _classified(result: Result) -> Respondents:
    if result.selected_n_classes == 1:
        raise InputError("This figure compares classes, and the selected model has only one.")
    return respondents(result)


def classification_certainty(result: Result) -> Figure:
    """The share of those assigned to each class whose probability of it passes each level."""
    people, count = _classified(result), result.selected_n_classes
    assigned = np.unique(people.assigned).tolist()
    figure, (axes,) = style.panels(1, 1, 2.1, key=style.class_key(result, assigned))
    levels = np.linspace(1 / count, 1, 101)
    for k in assigned:
        own = people.assigned == k
        bins = np.r_[levels - 1e-9, np.inf]
        counts, _ = np.histogram(people.certainty[own], bins, weights=people.weights[own])
        axes.plot(levels, 100 * counts[::-1].cumsum()[::-1] / counts.sum(), **style.line_style(k))
    axes.set(xlim=(1 / count, 1), ylim=(0, 103))
    style.describe(axes, "", "Probability of the assigned class is at least", "% of those assigned")
    return figure


def score_shifts(result: Result) -> Figure:
    """How far trait scores move from the one-class model's, for at most 1,500 respondents."""
    people = _classified(result)
    shown = np.arange(len(people.weights))
    if len(shown) > MAX_POINTS:
        chance = people.weights / people.weights.sum()
        shown = np.random.default_rng(0).choice(shown, MAX_POINTS, replace=False, p=chance)
    assigned = np.unique(people.assigned).tolist()
    figure, (axes,) = style.panels(1, 1, 2.6, key=style.class_key(result, assigned, markers=True))
    axes.axhline(0, color=style.MUTED, linewidth=0.9)
    faint: dict[str, Any] = {"markersize": 3.2, "alpha": 0.55, "markeredgewidth": 0}
    for k in assigned:
        own = shown[people.assigned[shown] == k]
        axes.plot(people.one_class[own], people.shift[own], **style.marker_style(k) | faint)
    style.describe(axes, "", "Trait score under one class", "Shift, in SDs of the trait")
    return figure

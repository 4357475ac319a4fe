"""How the number of classes and the effects were chosen."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator

from lcdif_jax.errors import InputError
from lcdif_jax.plots import _style as style
from lcdif_jax.results.result import Result
from lcdif_jax.search.criteria import NAMES

MAX_PATHS = 200
_ACCENT = style.COLOURS[2]
_KINDS: dict[str, Any] = {"uniform": "-", "nonuniform": ":"}
_CHOSEN: dict[str, Any] = {"color": "#f3d9a0", "linewidth": 5}
_THOUSANDS = "{x:,.10g}"


def criterion_of(result: Result) -> str:
    named = result.settings.get("criterion")
    return named if named in NAMES else "bic"


def model_with_path(result: Result) -> int | None:
    """The selected number of classes if it has a lambda path, or else the best one that has."""
    path = result.table("path")
    counts = set(path.loc[path["stage"] == "path", "n_classes"])
    models = [model for model in result.models if model.n_classes in counts]
    if result.selected_n_classes in counts:
        return result.selected_n_classes
    return min(models, key=lambda m: getattr(m, criterion_of(result))).n_classes if models else None


def model_comparison(result: Result) -> Figure:
    """The criterion of the best model with each number of classes."""
    name = criterion_of(result)
    counts = [model.n_classes for model in result.models]
    values = [getattr(model, name) for model in result.models]
    figure, (axes,) = style.panels(1, 1, 1.6, left=1.0)
    axes.plot(counts, values, marker="o", markersize=5, **style.line_style(0))
    best = (result.selected_n_classes, getattr(result.selected, name))
    axes.plot(*best, "o", markersize=11, markerfacecolor="none", markeredgewidth=1.6, color=_ACCENT)
    axes.annotate(
        "selected",
        best,
        xytext=(0, 11),
        textcoords="offset points",
        ha="center",
        fontsize=style.SMALL,
        color=_ACCENT,
    )
    axes.margins(y=0.18)
    axes.set(xticks=counts, xlim=(min(counts) - 0.4, max(counts) + 0.4))
    axes.yaxis.set_major_formatter(_THOUSANDS)
    style.describe(axes, "", "Number of classes", f"{name.upper()} (lower is better)")
    return figure


def regularisation_path(result: Result, *, n_classes: int | None = None) -> Figure:
    """The penalised effects and the refits' criterion along lambda, with the chosen lambda.

    If one class was selected, this shows the best model with more. With two lambdas, the effects
    are those at the chosen non-uniform one. At most the 200 largest effects are drawn.
    """
    count = model_with_path(result) if n_classes is None else result.model(n_classes).n_classes
    steps = result.table("path", count)
    path = steps[steps["stage"] == "path"].sort_values("lambda")
    if count is None or not path["chosen"].any():
        raise InputError("This model has no regularisation path: no effects were searched for.")
    chosen = path[path["chosen"]].iloc[0]
    line = _at_second_lambda(path, chosen)
    marks: dict[str, Any] = {"color": style.MUTED, "linewidth": 1.2}
    key = style.class_key(result, range(1, count), markers=True)
    key += [
        Line2D([], [], linestyle=_KINDS["uniform"], label="Uniform", **marks),
        Line2D([], [], linestyle=_KINDS["nonuniform"], label="Non-uniform", **marks),
        Line2D([], [], label=f"Chosen λ = {chosen['lambda']:.3g}", **_CHOSEN),
    ]
    figure, (left, right) = style.panels(2, 2, 2.5, key=key, gap=1.05)
    if "path_effects" in result.stored_tables:
        effects = _at_second_lambda(result.table("path_effects", count), chosen)
        _draw_effects(left, effects, line["lambda"].unique())
    for _, other in path.groupby("lambda_nonuniform"):
        right.plot(other["lambda"], other["criterion"], color=style.RULE, linewidth=0.7)
    right.plot(line["lambda"], line["criterion"], marker="o", markersize=3.5, **style.line_style(0))
    final = steps.loc[steps["stage"] == "final", "criterion"].min()
    right.axhline(final, color=style.MUTED, linewidth=1, linestyle="--")
    right.annotate(
        "final model",
        (0.02, final),
        xycoords=("axes fraction", "data"),
        xytext=(0, -3),
        textcoords="offset points",
        va="top",
        fontsize=style.SMALL,
        color=style.MUTED,
    )
    right.margins(y=0.1)
    right.yaxis.set_major_formatter(_THOUSANDS)
    for axes in (left, right):
        axes.axvline(chosen["lambda"], zorder=1, **_CHOSEN)
        _lambda_axis(axes, path["lambda"].to_numpy())
    style.describe(left, "Penalised effects", "Penalty λ", "Logits")
    style.describe(right, "Refit without the penalty", "Penalty λ", criterion_of(result).upper())
    return figure


def _at_second_lambda(frame: pd.DataFrame, chosen: pd.Series) -> pd.DataFrame:
    second = chosen["lambda_nonuniform"]
    return frame if pd.isna(second) else frame[frame["lambda_nonuniform"] == second]


def _draw_effects(axes: Axes, effects: pd.DataFrame, lambdas: np.ndarray) -> None:
    axes.plot(lambdas, np.zeros(len(lambdas)), color=style.MUTED, linewidth=0.9)
    if effects.empty:
        return
    wide = effects.pivot_table("estimate", ["class", "kind", "item"], "lambda")
    wide = wide.reindex(columns=lambdas).fillna(0.0)
    wide = wide.loc[wide.abs().max(axis=1).nlargest(MAX_PATHS).index]
    for k, kind in sorted({row[:2] for row in wide.index}):
        rows = wide[[row[:2] == (k, kind) for row in wide.index]].to_numpy()
        # One broken line per class and kind draws far faster than a line per effect.
        x = np.tile(np.r_[lambdas, np.nan], len(rows))
        y = np.c_[rows, np.full(len(rows), np.nan)].ravel()
        look: dict[str, Any] = {"linestyle": _KINDS[kind], "linewidth": 0.9, "markersize": 2.2}
        axes.plot(x, y, **style.marker_style(k) | look)


def _lambda_axis(axes: Axes, lambdas: np.ndarray) -> None:
    positive = lambdas[lambdas > 0]
    if not len(positive):
        axes.set_xticks([0])
        return
    low, high = positive.min(), positive.max()
    # Limits come first, as matplotlib warns when it scales an axis to a single value.
    axes.set_xlim(low / 1.25, 1.25 * high)
    if len(positive) < len(lambdas):
        axes.set_xscale("symlog", linthresh=10 ** np.floor(np.log10(low)), linscale=0.5)
        axes.set_xlim(-0.1 * low, 1.25 * high)
    else:
        axes.set_xscale("log")
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 3) if high < 200 * low else (1,)))
        if high < 10 * low:
            axes.set_xticks(np.unique([low, high]))
    axes.xaxis.set_minor_locator(NullLocator())
    # Plain numbers: the default's powers of ten would start the slow parser of formulas.
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:.3g}"))

"""What the figures share: a layout in inches, and each class's colour, line and marker."""

import io
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from lcdif_jax.plots._labels import LITERAL, class_label, inches
from lcdif_jax.results.result import Model, Result

WIDTH = 8.0
INK, MUTED, RULE, GRID = "#22272e", "#6b737d", "#b4bac2", "#e9ecef"
SMALL, NORMAL = 8, 9

# Okabe and Ito's colours without the yellow, which is faint on white, and then Paul Tol's.
COLOURS = (
    *("#30343a", "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00"),
    *("#56b4e9", "#882255", "#999933", "#332288", "#44aa99", "#999999"),
)
_LINES = ("-", (0, (4, 1.5)), (0, (5, 1.2, 1, 1.2)), (0, (1, 1.2)), (0, (8, 2)))
MARKERS = "osD^vPX<>ph*"


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        # A notebook shows figures by itself only once pyplot has chosen a backend.
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=110)
        return image.getvalue()


def line_style(k: int) -> dict[str, Any]:
    return {"color": COLOURS[k], "linestyle": _LINES[k % len(_LINES)], "linewidth": 1.7}


def marker_style(k: int) -> dict[str, Any]:
    return {"color": COLOURS[k], "marker": MARKERS[k], "linestyle": "none", "markersize": 5}


def class_key(result: Result, classes: Sequence[int], *, markers: bool = False) -> list[Line2D]:
    style = marker_style if markers else line_style
    return [Line2D([], [], label=class_label(result, k), **style(k)) for k in classes]


def panels(
    count: int,
    columns: int,
    height: float,
    *,
    key: Sequence[Line2D] = (),
    left: float = 0.7,
    gap: float = 0.8,
) -> tuple[Figure, list[Axes]]:
    """`count` panels, each `height` inches tall, under the legend `key`.

    The margins are fixed, because a layout engine would take longer than all the drawing.
    """
    rows, between, bottom = math.ceil(count / columns), 0.52, 0.52
    widths = [0.72 + inches(str(line.get_label()), NORMAL) for line in key]
    key_columns = len(key) if sum(widths) < WIDTH else int(WIDTH / max(widths))
    top = 0.32 + (0.1 + 0.2 * math.ceil(len(key) / key_columns) if key else 0)
    total = top + rows * height + (rows - 1) * between + bottom
    width = (WIDTH - left - 0.15 - (columns - 1) * gap) / columns
    figure, grid = _Figure(figsize=(WIDTH, total), facecolor="white"), []
    figure.set_layout_engine("none")
    for index in range(count):
        row, column = divmod(index, columns)
        x, y = left + column * (width + gap), total - top - height - row * (height + between)
        grid.append(figure.add_axes((x / WIDTH, y / total, width / WIDTH, height / total)))
        _dress(grid[-1])
    if key:
        legend = figure.legend(
            handles=key,
            loc="upper center",
            ncols=key_columns,
            frameon=False,
            fontsize=NORMAL,
            handlelength=2.8,
            labelcolor=INK,
        )
        for text in legend.get_texts():
            text.set(**LITERAL)
    return figure, grid


def _dress(axes: Axes) -> None:
    axes.set(facecolor="white", axisbelow=True)
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[["left", "bottom"]].set_color(RULE)
    axes.tick_params(labelsize=SMALL, left=False, bottom=False, pad=1, labelcolor=INK)
    axes.grid(color=GRID, linewidth=0.7)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))


def describe(axes: Axes, title: str, x: str = "", y: str = "", *, colour: str = INK) -> None:
    # Given positions spare matplotlib from measuring the whole panel to place each text.
    axes.set_title(title, loc="left", y=1, pad=5, fontsize=NORMAL, color=colour, **LITERAL)
    for axis, label in ((axes.xaxis, x), (axes.yaxis, y)):
        axis.set_label_text(label, fontsize=NORMAL, color=INK)
        if not label:
            axis.set_label_coords(0.5, 0.5)


def trait_grid(model: Model, spread: float = 2.5) -> np.ndarray:
    """Trait values that cover `spread` SDs on either side of every class's mean."""
    p = model.parameters
    reach = spread * p.trait_sds
    return np.linspace((p.trait_means - reach).min(), (p.trait_means + reach).max(), 121)

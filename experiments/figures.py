"""The paper's figures of RMSE by item."""

import io
from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from PIL import Image

from experiments.designs import Design
from experiments.study import Outcome

_LABELS = {
    "slope": "slope",
    "threshold": "thresholds",
    "uniform": "uniform DIF",
    "nonuniform": "non-uniform DIF",
}
_COLOURS = ("#0072b2", "#d55e00", "#009e73")


def item_rmse(outcomes: Sequence[Outcome], name: str) -> np.ndarray:
    """[J], over replications, and over an item's thresholds."""
    errors = np.array([outcome["errors"][name] for outcome in outcomes])
    return np.sqrt(np.nanmean(errors.reshape(*errors.shape[:2], -1) ** 2, axis=(0, 2)))


def rmse_figure(title: str, cells: dict[Design, list[Outcome]]) -> bytes:
    """A row per parameter and a column per test length. The designs have one number of classes."""
    lengths = sorted({design.n_items for design in cells})
    shares = sorted({design.focal_share for design in cells})
    largest = max(design.n_respondents for design in cells)
    n_classes = next(iter(cells)).n_classes
    names = ["slope", "threshold"]
    names += [f"{kind}_{k}" for k in range(1, n_classes) for kind in ("uniform", "nonuniform")]

    figure = Figure((max(3.3 * len(lengths), 7), 1.6 * len(names) + 1), layout="constrained")
    grid = figure.subplots(len(names), len(lengths), sharex="col", sharey="row", squeeze=False)
    legend = {}
    for design, outcomes in cells.items():
        label = f"N = {design.n_respondents:,}" + f", π = {design.focal_share}" * (n_classes == 2)
        for axes, name in zip(grid[:, lengths.index(design.n_items)], names, strict=True):
            (legend[label],) = axes.plot(
                np.arange(design.n_items) + 1,
                item_rmse(outcomes, name),
                "-" if design.n_respondents == largest else ":",
                color=_COLOURS[shares.index(design.focal_share)],
                linewidth=1.2,
            )
    for axes, name in zip(grid[:, 0], names, strict=True):
        kind, _, k = name.partition("_")
        axes.set_ylabel(_LABELS[kind] + f"\nclass {k}" * (bool(k) and n_classes > 2))
        # Linear up to 1 and logarithmic beyond, or one degenerate fit would flatten every line.
        if axes.get_ylim()[1] > 3:
            axes.set_yscale("symlog", linthresh=1)
        axes.set_ylim(bottom=0)
    for top, bottom, length in zip(grid[0], grid[-1], lengths, strict=True):
        top.set_title(f"J = {length}")
        bottom.set_xlabel("item (DIF items first)")
        bottom.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    figure.suptitle(title)
    figure.legend(legend.values(), legend, loc="outside lower center", ncols=3, frameon=False)
    return _small_png(figure)


def _small_png(figure: Figure) -> bytes:
    """A palette cuts the size to a third, which matters for files that are committed."""
    full, small = io.BytesIO(), io.BytesIO()
    figure.savefig(full, format="png", dpi=90)
    with Image.open(full) as image:
        image.convert("RGB").quantize(64, Image.Quantize.FASTOCTREE).save(small, "png")
    return small.getvalue()

"""Expected scores by class, and the size of DIF in score points. NumPy only: nothing compiles."""

from typing import NamedTuple

import numpy as np

from lcdif_jax.data.dataset import Coding, Item
from lcdif_jax.results.result import Model

# An unsigned effect has a kink where two curves cross, which the fit's own rule is too coarse for.
_NODES = np.linspace(-6, 6, 481)
_WEIGHTS = np.exp(-0.5 * _NODES**2) / np.exp(-0.5 * _NODES**2).sum()


class EffectSizes(NamedTuple):
    """Each class's expected score less the reference's, averaged over the class's own trait."""

    signed: np.ndarray
    """[J, C]."""
    unsigned: np.ndarray
    scale_signed: np.ndarray
    """[C]."""
    scale_unsigned: np.ndarray

    @property
    def ranking(self) -> np.ndarray:
        """The items' positions, from the largest unsigned effect in any class to the smallest."""
        return np.argsort(-self.unsigned.max(axis=1), kind="stable")


def category_points(item: Item) -> np.ndarray:
    """What each category scores: its code, mirrored where codes descend, or 1, 2, ... for words."""
    if not any(isinstance(code, str) for code in (*item.categories, *item.unused)):
        codes = np.array(item.categories, float)
        if (np.diff(codes) > 0).all():
            return codes
        if (np.diff(codes) < 0).all():
            scale = np.array([*item.categories, *item.unused], float)
            return scale.min() + scale.max() - codes
    return np.arange(1.0, len(item.categories) + 1)


def item_curves(coding: Coding, model: Model, k: int, theta: np.ndarray) -> np.ndarray:
    """[J, T]: each item's expected score in class k."""
    p = model.parameters
    location = np.outer(p.slopes + p.nonuniform_dif[:, k], theta) - p.uniform_dif[:, [k]]
    curves = np.empty_like(location)
    for j, item in enumerate(coding.items):
        points = category_points(item)
        above = 0.5 + 0.5 * np.tanh((location[j] - p.thresholds[j, : len(points) - 1, None]) / 2)
        curves[j] = points[0] + np.diff(points) @ above
    return curves


def runs_backward(model: Model) -> np.ndarray:
    """[J]: whether each item's slope, averaged over the classes, is negative."""
    p = model.parameters
    return (p.slopes[:, None] + p.nonuniform_dif) @ model.class_probabilities < 0


def total_curve(coding: Coding, model: Model, curves: np.ndarray) -> np.ndarray:
    """[T]: the sum of `curves`. Reverse-keyed items are turned round, or they would cancel."""
    ends = np.array([category_points(item)[[0, -1]].sum() for item in coding.items])
    return np.where(runs_backward(model)[:, None], ends[:, None] - curves, curves).sum(axis=0)


def effect_sizes(coding: Coding, model: Model) -> EffectSizes:
    p, shape = model.parameters, (len(coding.items), model.n_classes)
    sizes = EffectSizes(np.zeros(shape), np.zeros(shape), np.zeros(shape[1]), np.zeros(shape[1]))
    direction = np.where(runs_backward(model), -1.0, 1.0)
    for k in range(1, model.n_classes):
        theta = p.trait_means[k] + p.trait_sds[k] * _NODES
        gaps = item_curves(coding, model, k, theta) - item_curves(coding, model, 0, theta)
        sizes.signed[:, k], sizes.unsigned[:, k] = gaps @ _WEIGHTS, np.abs(gaps) @ _WEIGHTS
        total = direction @ gaps
        sizes.scale_signed[k], sizes.scale_unsigned[k] = total @ _WEIGHTS, np.abs(total) @ _WEIGHTS
    return sizes

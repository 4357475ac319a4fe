"""Parameters as one unconstrained vector, which is what the solvers move.

Thresholds become the first threshold and the logs of the gaps, so every vector is ordered, and
trait SDs become their logs. The reference class's fixed values are left out. The DIF effects come
last. The functions work on NumPy and JAX arrays alike.
"""

import math
from typing import NamedTuple

import numpy as np

from lcdif_jax.model.parameters import Array, Parameters


class Blocks(NamedTuple):
    """The vector's parts, in order. K = C - 1."""

    cuts: Array  # [M - 1, J]
    slopes: Array  # [J]
    class_logits: Array  # [P, K]
    trait_means: Array  # [K]
    log_trait_sds: Array  # [K]
    effects: Array  # [2, J, K]


class Layout(NamedTuple):
    n_items: int
    n_thresholds: int
    n_classes: int
    n_predictors: int

    @classmethod
    def of(cls, parameters: Parameters) -> "Layout":
        n_items, n_thresholds = parameters.thresholds.shape
        return cls(n_items, n_thresholds, parameters.n_classes, len(parameters.class_logits))

    @property
    def shapes(self) -> Blocks:
        j, k = self.n_items, self.n_classes - 1
        return Blocks((self.n_thresholds, j), (j,), (self.n_predictors, k), (k,), (k,), (2, j, k))

    @property
    def size(self) -> int:
        return sum(map(math.prod, self.shapes))

    @property
    def n_unpenalised(self) -> int:
        return self.size - math.prod(self.shapes.effects)

    def split(self, vector: Array) -> Blocks:
        parts, start = [], 0
        for shape in self.shapes:
            parts.append(vector[start : start + math.prod(shape)].reshape(shape))
            start += math.prod(shape)
        return Blocks(*parts)

    def effects(self, vector: Array) -> Array:
        return vector[self.n_unpenalised :].reshape(self.shapes.effects)

    def free_mask(self, real: Array, free_effects: Array) -> Array:
        """Which entries are estimated. `real` is [J, M - 1], false where a threshold is padding."""
        others = np.ones(self.n_unpenalised - real.size, bool)
        xp = _namespace(real, free_effects)
        return xp.concatenate([real.T.ravel(), others, free_effects.ravel()])


def _namespace(*arrays: Array) -> Array:
    foreign = (array for array in arrays if not isinstance(array, np.ndarray))
    return next(foreign, arrays[0]).__array_namespace__()


def join(blocks: Blocks) -> Array:
    return _namespace(*blocks).concatenate([block.ravel() for block in blocks])


def pack(parameters: Parameters) -> Array:
    xp = _namespace(*parameters)
    real = (parameters.thresholds != np.inf).T
    cuts = xp.where(real, parameters.thresholds.T, 0.0)
    # A resample can lack a category, whose two thresholds then meet.
    log_gaps = xp.log(xp.maximum(xp.where(real[1:], cuts[1:] - cuts[:-1], 1.0), 1e-12))
    return join(
        Blocks(
            xp.concatenate([cuts[:1], log_gaps]),
            parameters.slopes,
            parameters.class_logits[:, 1:] - parameters.class_logits[:, :1],
            parameters.trait_means[1:],
            xp.log(parameters.trait_sds[1:]),
            parameters.effects,
        )
    )


def unpack(vector: Array, layout: Layout, real: Array) -> Parameters:
    xp = _namespace(vector, real)
    blocks = layout.split(vector)

    def with_reference(values: Array) -> Array:
        return xp.pad(values, [(0, 0)] * (values.ndim - 1) + [(1, 0)])

    steps = xp.concatenate([blocks.cuts[:1], xp.exp(blocks.cuts[1:])])
    return Parameters(
        thresholds=xp.where(real, xp.cumsum(steps, axis=0).T, np.inf),
        slopes=blocks.slopes,
        uniform_dif=with_reference(blocks.effects[0]),
        nonuniform_dif=with_reference(blocks.effects[1]),
        trait_means=with_reference(blocks.trait_means),
        trait_sds=xp.exp(with_reference(blocks.log_trait_sds)),
        class_logits=with_reference(blocks.class_logits),
    )

"""The paper's block proximal EM."""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from lcdif_jax.model.packing import Blocks, Layout, join
from lcdif_jax.model.parameters import Array
from lcdif_jax.solvers.line_search import destination, judge
from lcdif_jax.solvers.objective import Objective, Point

_EFFECT_STEP = 4.0


class EMState(NamedTuple):
    point: Point
    step_size: Array
    """The factor on every block's initial step size."""


@dataclass(frozen=True)
class ProximalEM:
    """Per E-step, one gradient step on each block of Q, soft-thresholded for the DIF effects.

    Class probabilities have their closed form. If the objective rises, every step size is
    multiplied by `shrink` (the paper's rho); after a success they recover by `grow`.
    """

    shrink: float = 0.5
    grow: float = 1.1

    first_step: ClassVar[float] = 1.0
    round_length: ClassVar[int] = 200
    max_passes: ClassVar[int] = 50_000

    def init(self, objective: Objective, point: Point, step_size: Array) -> EMState:
        return EMState(point, step_size)

    def step(self, objective: Objective, state: EMState) -> EMState:
        point, layout = state.point, objective.layout
        moved = point.x - state.step_size * _block_steps(layout, point.x.dtype) * point.gradient
        blocks = layout.split(objective.prox(moved, state.step_size * _EFFECT_STEP))
        if layout.n_predictors == 1:
            blocks = blocks._replace(class_logits=_closed_form_logits(layout, point))
        trial = objective.evaluate(destination(point, join(blocks)))
        verdict = judge(objective, point, trial, predicted=jnp.zeros(()))
        factor = jnp.where(verdict.accepted, self.grow, self.shrink)
        return EMState(verdict.point, jnp.minimum(state.step_size * factor, 100.0))


def _block_steps(layout: Layout, dtype: np.dtype) -> np.ndarray:
    """The paper's eta: about one over each block's curvature. A class's trait meets every item."""
    trait = 8.0 / (4 + layout.n_items)
    steps = Blocks(2.0, 4.0, 2.0, trait, trait, _EFFECT_STEP)
    return join(Blocks(*(np.full(*pair, dtype) for pair in zip(layout.shapes, steps, strict=True))))


def _closed_form_logits(layout: Layout, point: Point) -> Array:
    """The logits of the mean posterior, which is the prior less the gradient of the loss."""
    prior = jax.nn.softmax(jnp.pad(layout.split(point.x).class_logits, [(0, 0), (1, 0)]))
    gradient = layout.split(point.gradient).class_logits
    shares = prior - jnp.hstack([-gradient.sum(axis=1, keepdims=True), gradient])
    logs = jnp.log(jnp.maximum(shares, 1e-12))
    return logs[:, 1:] - logs[:, :1]

"""Backtracking on the true objective, one trial per data pass.

A solver proposes a point for the current step size. If the objective does not fall enough, the
solver stays where it is and proposes again with a shorter step. With no inner loop, a lane that
backtracks never keeps the lanes vmapped beside it waiting.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from lcdif_jax.model.parameters import Array
from lcdif_jax.solvers.objective import Objective, Point

SMALLEST_STEP = 1e-9
_SUFFICIENT_SHARE = 1e-4


class Verdict(NamedTuple):
    point: Point
    """The trial if it was accepted, or else the current point."""
    accepted: Array
    decrease: Array


def destination(current: Point, proposal: Array) -> Array:
    """Where to make the next pass.

    A new lane has an infinite loss and stays put, so its first trial evaluates the start without a
    second compiled copy of the data pass. A proposal that is not finite is a rejected trial.
    """
    return jnp.where(jnp.isfinite(current.loss) & jnp.isfinite(proposal).all(), proposal, current.x)


def judge(objective: Objective, current: Point, trial: Point, predicted: Array) -> Verdict:
    """Armijo's test: the objective must fall by a share of what the solver `predicted`."""
    measured = current.loss - trial.loss
    # Near the optimum the difference of two losses is rounding noise, while the gradients are
    # still accurate: there the trapezoid rule along the step measures the change.
    noise = 2 * jnp.finfo(objective.pass_dtype).eps * jnp.abs(current.loss)
    integrated = jnp.sum((current.gradient + trial.gradient) * (current.x - trial.x)) / 2
    smooth = jnp.where(jnp.abs(measured - integrated) < noise, integrated, measured)
    decrease = smooth + objective.cost(current.x) - objective.cost(trial.x)
    finite = jnp.isfinite(trial.loss) & jnp.isfinite(trial.gradient).all()
    accepted = finite & (decrease > jnp.maximum(_SUFFICIENT_SHARE * predicted, 0))
    point = jax.tree.map(lambda new, old: jnp.where(accepted, new, old), trial, current)
    return Verdict(point, accepted, decrease)

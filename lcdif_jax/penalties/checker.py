"""A check of a penalty's proximal map against a numerical minimisation of its value."""

from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np

from lcdif_jax.penalties.protocol import Penalty, penalty_grid

_SHAPE = (2, 3, 2)


def check_penalty(
    penalty: Penalty,
    *,
    lambdas: Sequence[float] = (0.001, 0.01, 0.1),
    steps: Sequence[float] = (0.1, 3.0, 30.0, 300.0),
    n_points: int = 3,
    tolerance: float = 1e-7,
    seed: int = 0,
) -> float:
    """Raise `AssertionError`, with the failing case, if `prox` does not minimise its problem.

    The search that it is compared with uses `value` alone. Returns the most by which that search
    undercut `prox`, which is at most `tolerance`.
    """
    rng = np.random.default_rng(seed)
    worst = 0.0
    with jax.enable_x64(True):

        def problem(x: jax.Array, target: jax.Array, lam: jax.Array, step: jax.Array) -> jax.Array:
            return step * penalty.value(x, lam) + jnp.sum((x - target) ** 2) / 2

        batched = jax.jit(jax.vmap(problem, in_axes=(0, None, None, None)))
        prox, slope = jax.jit(penalty.prox), jax.jit(jax.grad(penalty.value))
        for label, lam in penalty_grid(penalty, lambdas, rng.normal(size=_SHAPE)):
            if jnp.shape(penalty.value(jnp.ones(_SHAPE), lam)) != ():
                raise AssertionError("value must return a scalar")
            for step in np.repeat(steps, n_points):
                target = rng.normal(size=_SHAPE) * 10 ** rng.uniform(-2, 1, _SHAPE[1:])
                case = f"lambda {label}, step {step:g}, effects {target.round(4).tolist()}"
                claimed = np.asarray(prox(target, lam, step))
                if claimed.shape != _SHAPE or not np.isfinite(claimed).all():
                    raise AssertionError(f"prox must return finite values shaped {_SHAPE}: {case}")
                if not np.isfinite(np.asarray(slope(claimed, lam))[claimed != 0]).all():
                    raise AssertionError(f"value has no finite gradient at the result: {case}")

                def cost(points: np.ndarray, given: tuple = (target, lam, step)) -> np.ndarray:
                    return np.asarray(batched(points, *given))

                best = min(_minimise(cost, start, target) for start in (target, claimed))
                excess = float(cost(claimed[None])[0] - best)
                if not excess <= tolerance:
                    raise AssertionError(f"prox misses the minimum by {excess:.3g} at {case}")
                worst = max(worst, excess)
    return worst


def _minimise(
    cost: Callable[[np.ndarray], np.ndarray], start: np.ndarray, target: np.ndarray
) -> float:
    """Grid searches over each pair of effects in turn: over the whole range, then ever closer."""
    ticks = np.linspace(-1, 1, 21)
    offsets = np.stack(np.meshgrid(ticks, ticks), axis=-1).reshape(-1, 2)
    point = start.copy()
    for j, k in np.ndindex(_SHAPE[1:]):
        centre, radius = np.zeros(2), 1.25 * np.abs(target[:, j, k])
        for _ in range(6):
            trials = np.repeat(point[None], len(offsets) + 1, axis=0)
            trials[1:, :, j, k] = centre + radius * offsets
            values = cost(trials)
            point = trials[np.argmin(values)]
            centre, radius = point[:, j, k], radius / 5
    return float(values.min())

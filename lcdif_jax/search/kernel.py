"""The compiled unit of the search: one round of a solver, vmapped over a batch of lanes."""

from typing import Any, NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh, PartitionSpec

from lcdif_jax.model.packing import Layout
from lcdif_jax.model.parameters import Array
from lcdif_jax.model.quadrature import Quadrature
from lcdif_jax.model.responses import Responses
from lcdif_jax.penalties.protocol import Penalty
from lcdif_jax.solvers.loop import Progress, Solver, run_round
from lcdif_jax.solvers.objective import Objective


class Recipe(NamedTuple):
    """What is compiled in. Lanes with equal recipes can share a batch."""

    layout: Layout
    penalty: Penalty
    solver: Solver
    precision: str
    devices: tuple[Any, ...]


class Shared(NamedTuple):
    """What all lanes read."""

    rows: Responses
    """With weights of shape [samples, N]: the data's own, or bootstrap resamples."""
    rule: Quadrature
    real: Array


class LaneState(NamedTuple):
    """What differs between lanes. All of it is traced."""

    progress: Progress
    free_effects: Array
    lam: Array
    sample: Array
    tolerance: Array
    max_passes: Array


def advance_lanes(recipe: Recipe, shared: Shared, lanes: LaneState) -> tuple[Progress, Array, Any]:
    """Each lane's progress after a round, its penalty, and its solver's last state."""

    def advance(shared: Shared, lane: LaneState) -> tuple[Progress, Array, Any]:
        weights = shared.rows.weights
        objective = Objective(
            shared.rows._replace(weights=weights[lane.sample if len(weights) > 1 else 0]),
            shared.rule,
            shared.real,
            lane.free_effects,
            lane.lam,
            recipe.layout,
            recipe.penalty,
            np.dtype(recipe.precision),
        )
        progress, state = run_round(
            objective, recipe.solver, lane.progress, lane.tolerance, lane.max_passes
        )
        return progress, objective.cost(progress.point.x), state

    batch = jax.vmap(advance, in_axes=(None, 0))
    if len(recipe.devices) > 1:
        # Lanes never communicate, so each device leaves its loop when its own lanes are done.
        batch = jax.shard_map(
            batch,
            mesh=lane_mesh(recipe.devices),
            in_specs=(PartitionSpec(), PartitionSpec("lanes")),
            out_specs=PartitionSpec("lanes"),
            check_vma=False,
        )
    return batch(shared, lanes)


def lane_mesh(devices: tuple[Any, ...]) -> Mesh:
    return Mesh(np.array(devices), ("lanes",))

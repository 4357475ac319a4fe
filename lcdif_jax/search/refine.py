"""Refinement: the smallest L1 norm is often not the sparsest model with the same likelihood."""

import numpy as np

from lcdif_jax.model.packing import pack
from lcdif_jax.model.parameters import Parameters, change_reference, transform_class
from lcdif_jax.penalties.builtin import AdaptiveLasso
from lcdif_jax.search.engine import Task
from lcdif_jax.search.problem import Candidate, Problem, best
from lcdif_jax.search.stepwise import stepwise

# Effects smaller than this count as noise around zero.
_NOISE = 0.15
_LAMBDAS = np.array([0.008, 0.025, 0.08])


def references(problem: Problem) -> list[list[int]]:
    """Class orders with each class in turn as the reference, where the model allows a change."""
    classes = list(range(problem.layout.n_classes))
    # A new reference moves the trait's origin, which turns non-uniform into uniform DIF.
    if problem.fixed_order or not problem.allowed[0].any():
        return [classes]
    return [[first] + [k for k in classes if k != first] for first in classes]


def sparsest(parameters: Parameters, allowed: np.ndarray) -> Parameters:
    """Choose each class's (b, c) to minimise a concave function of its effects."""
    for k in range(1, parameters.n_classes):
        slopes = parameters.slopes + parameters.nonuniform_dif[:, k]
        # An effect that is held at zero already fixes the location or the scale.
        shift_free, scale_free = allowed[:, :, k - 1].all(axis=1)
        shift = _most_zeros(parameters.uniform_dif[:, k], slopes, 0.0) if shift_free else 0.0
        scale = _most_zeros(parameters.slopes, slopes, 1.0) if scale_free else 1.0
        parameters = transform_class(parameters, k, shift, scale if abs(scale) > 0.05 else 1.0)
    return parameters


def _most_zeros(target: np.ndarray, slopes: np.ndarray, unchanged: float) -> float:
    """The t that brings most of `target - t * slopes` near zero, among those that zero one."""
    steep = np.abs(slopes) > 0.05
    options = np.r_[unchanged, target[steep] / slopes[steep]]
    costs = [np.log1p(((target - t * slopes) / _NOISE) ** 2).sum() for t in options]
    return float(options[np.argmin(costs)])


def reweighted_path(problem: Problem, x: np.ndarray, order: list[int]) -> Task[Candidate]:
    moved = sparsest(change_reference(problem.parameters(x), order), problem.allowed)
    penalty = AdaptiveLasso()
    grid = penalty.grid(problem.lambda_scale * _LAMBDAS, moved.effects)
    return (yield from problem.path("reweighted", pack(moved), penalty, grid))


def refine(problem: Problem, dense: np.ndarray, from_path: Task[Candidate]) -> Task[Candidate]:
    """Run `from_path` and a reweighted path per reference, and improve each winner stepwise."""

    def improved(task: Task[Candidate]) -> Task[Candidate]:
        return (yield from stepwise(problem, (yield from task)))

    paths = [reweighted_path(problem, dense, order) for order in references(problem)]
    return best((yield [improved(task) for task in (from_path, *paths)]))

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


def sparsest(parameters: Parameters, allowed: np.ndarray) -> Parameters:
    """Choose each class's (b, c) to minimise a concave function of its effects."""
    for k in range(1, parameters.n_classes):
        slopes = parameters.slopes + parameters.nonuniform_dif[:, k]
        # An effect that is held at zero already fixes the location or the scale.
        shift_free, scale_free = (kind[:, k - 1].all() for kind in allowed)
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


def refine(
    problem: Problem, dense: np.ndarray, path: Task[Candidate], first_start: np.ndarray
) -> Task[Candidate]:
    """Run `path` and a reweighted path per reference, and improve each winner stepwise."""

    def improved(task: Task[Candidate]) -> Task[Candidate]:
        return (yield from stepwise(problem, (yield from task)))

    def path_or_no_dif() -> Task[Candidate]:
        # Where the data hold no classes, the dense solution fits noise and every path inherits it.
        no_dif = problem.refit([(first_start, np.zeros_like(problem.allowed))])
        on_path, plain = yield [path, no_dif]
        return best([on_path, *plain])

    paths = [reweighted_path(problem, dense, order) for order in problem.references(dense)]
    return best((yield [improved(task) for task in (path_or_no_dif(), *paths)]))

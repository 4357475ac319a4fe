"""The paper's proximal EM in NumPy, as a peer: BLAS products for the E-step, gradients by hand.

It is given the same savings as the package where they are not the algorithm's: collapsed rows,
the same nodes, and a backtracking trial that doubles as the next E-step.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from lcdif_jax.model import Parameters, Quadrature, Responses


class EMFit(NamedTuple):
    parameters: Parameters
    objective: float
    """N times the objective: `-log_likelihood + N * lam * sum(|effects|)`."""
    n_passes: int


class NumpyEM:
    """For items that all have the same number of categories."""

    def __init__(self, rows: Responses, rule: Quadrature) -> None:
        one_hot = rows.answers[:, :, None] == np.arange(rows.answers.max() + 1)
        self.one_hot = np.ascontiguousarray(one_hot.reshape(len(one_hot), -1).T, float)
        self.weights, self.n, self.rule = rows.weights, rows.weights.sum(), rule

    def e_step(self, p: Parameters) -> tuple[float, Parameters]:
        """The log-likelihood, and Q's gradient per respondent with nu in place of the logits."""
        theta = p.trait_means[:, None] + p.trait_sds[:, None] * self.rule.nodes
        slopes = (p.slopes + p.nonuniform_dif.T)[:, None]
        location = p.uniform_dif.T[:, None] - slopes * theta[:, :, None]
        below = expit(p.thresholds + location[..., None])
        chance = np.maximum(np.diff(below, prepend=0.0, append=1.0), 1e-300)
        log_nu = p.class_logits[0] - np.logaddexp.reduce(p.class_logits[0])
        q = np.log(chance).reshape(theta.size, -1) @ self.one_hot
        q += (log_nu[:, None] + self.rule.log_weights).reshape(-1, 1)
        peak = q.max(axis=0)
        q -= peak
        total = np.exp(q, out=q).sum(axis=0)
        q *= self.weights / (total * self.n)
        ratio = (q @ self.one_hot.T).reshape(chance.shape) / chance
        by_cut = -np.diff(ratio) * below * (1 - below)
        by_location = by_cut.sum(axis=-1)
        by_slope = -(by_location * theta[:, :, None]).sum(axis=1)
        by_theta = -(by_location * slopes).sum(axis=2)
        gradient = Parameters(
            by_cut.sum(axis=(0, 1)),
            by_slope.sum(axis=0),
            by_location.sum(axis=1).T,
            by_slope.T,
            by_theta.sum(axis=1),
            by_theta @ self.rule.nodes,
            q.reshape(len(theta), -1).sum(axis=1),
        )
        return float(self.weights @ (peak + np.log(total))), gradient

    def objective(self, p: Parameters, lam: float) -> tuple[float, Parameters]:
        log_likelihood, gradient = self.e_step(p)
        return -log_likelihood + self.n * lam * np.abs(p.effects).sum(), gradient

    def solve(self, start: Parameters, lam: float, target: float, max_passes: int) -> EMFit:
        """Iterate until the objective is at most `target`, or no longer falls."""
        p, step, n_passes = start, 1.0, 1
        value, gradient = self.objective(p, lam)
        while value > target and n_passes < max_passes and step > 1e-8:
            trial = _m_step(p, gradient, lam, step)
            trial_value, trial_gradient = self.objective(trial, lam)
            n_passes += 1
            if trial_value < value:
                p, value, gradient, step = trial, trial_value, trial_gradient, step * 1.1
            else:
                step /= 2
        return EMFit(p, value, n_passes)


def _m_step(p: Parameters, g: Parameters, lam: float, step: float) -> Parameters:
    focal, item_step = np.arange(p.n_classes) > 0, 4 * step
    trait_step = focal * step * 8 / (4 + len(p.slopes))

    def shrunk(effects: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        moved = (effects + item_step * gradient) * focal
        return moved - np.clip(moved, -item_step * lam, item_step * lam)

    return Parameters(
        np.sort(p.thresholds + item_step * g.thresholds),
        p.slopes + item_step * g.slopes,
        shrunk(p.uniform_dif, g.uniform_dif),
        shrunk(p.nonuniform_dif, g.nonuniform_dif),
        p.trait_means + trait_step * g.trait_means,
        np.maximum(p.trait_sds + trait_step * g.trait_sds, 0.05),
        np.log(g.class_logits / g.class_logits[0])[None],
    )

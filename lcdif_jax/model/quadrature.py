"""Rules for integrating over a standard normal trait, and how many nodes a test needs."""

from typing import NamedTuple

import numpy as np

from lcdif_jax.model.parameters import Array, Parameters

# Node counts come from a short ladder, so that similar data sets share compiled code.
_LADDER = (15, 19, 25, 31, 41, 51, 61, 81, 101, 141, 201, 281, 401, 561, 801)
MAX_NODES = {"even": _LADDER[-1], "gauss-hermite": 201}


class Quadrature(NamedTuple):
    """Standard-normal nodes z_g, placed in class k at `mu_k + sigma_k * z_g`."""

    nodes: Array
    log_weights: Array


def even_rule(n_nodes: int, limit: float | None = None) -> Quadrature:
    """Evenly spaced nodes on [-limit, limit]: by default 5, or 6 from 41 nodes on."""
    limit = _default_limit(n_nodes) if limit is None else limit
    nodes = np.linspace(-limit, limit, n_nodes)
    return Quadrature(nodes, -0.5 * nodes**2 - np.log(np.exp(-0.5 * nodes**2).sum()))


def gauss_hermite_rule(n_nodes: int) -> Quadrature:
    """The paper's rule."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(n_nodes)
    return Quadrature(nodes, np.log(weights / weights.sum()))


def named_rule(name: str, n_nodes: int) -> Quadrature:
    return even_rule(n_nodes) if name == "even" else gauss_hermite_rule(n_nodes)


def finer_node_count(n_nodes: int) -> int:
    """The size of the even rule that checks a fit made on `n_nodes` nodes."""
    return max(2 * n_nodes - 1, 61)


def nodes_needed(name: str, parameters: Parameters, n_respondents: float, error: float) -> int:
    """The fewest nodes that should keep the total log-likelihood within `error`.

    Nodes `h` apart integrate a posterior of width `s` with a relative error of at most
    `2 exp(-2 (pi s / h)^2)`. Its sign varies between respondents, so the total grows as sqrt(N).
    """
    width = 1 / np.sqrt(1 + _peak_information(parameters))
    spacing = np.pi * width * np.sqrt(2 / np.log(2 * np.sqrt(n_respondents) / error))
    for n in _LADDER:
        actual = 2 * _default_limit(n) / (n - 1) if name == "even" else np.pi / np.sqrt(n)
        if actual <= spacing or n == MAX_NODES[name]:
            break
    return n


def _default_limit(n_nodes: int) -> float:
    return 5.0 if n_nodes < 41 else 6.0


def _peak_information(parameters: Parameters) -> float:
    """The test's largest Fisher information about the standardised trait, over classes."""
    theta = parameters.trait_means + parameters.trait_sds * np.linspace(-3, 3, 25)[:, None]
    slopes = parameters.slopes[:, None] + parameters.nonuniform_dif
    location = parameters.uniform_dif - slopes * theta[:, None, :]
    below = 0.5 + 0.5 * np.tanh((parameters.thresholds[:, None, :] + location[..., None]) / 2)
    probabilities = np.diff(below, prepend=0.0, append=1.0)
    # The information of a cumulative-logit item is slope^2 * (1 - sum p^3) / 3.
    information = (slopes * parameters.trait_sds) ** 2 * (1 - (probabilities**3).sum(-1)) / 3
    return float(information.sum(axis=1).max())

"""The proportional-odds measurement model: the only code that knows how an item responds."""

import jax
import jax.numpy as jnp

from lcdif_jax.model.parameters import Array, Parameters


def trait_nodes(parameters: Parameters, nodes: Array) -> Array:
    """[C, G]: standard-normal nodes placed in each class."""
    return parameters.trait_means[:, None] + parameters.trait_sds[:, None] * nodes


def item_locations(parameters: Parameters, theta: Array) -> Array:
    """[C, G, J]: `delta_1 - (a + delta_2) * theta`, for `theta` of shape [C, G]."""
    slopes = parameters.slopes + parameters.nonuniform_dif.T
    return parameters.uniform_dif.T[:, None, :] - slopes[:, None, :] * theta[:, :, None]


def log_cut_probabilities(thresholds: Array, locations: Array) -> Array:
    """[C, G, M, J] log-probabilities of the categories, and 0 for those an item lacks.

    A difference of two sigmoids cancels in the tails, so this uses the product form
    `F(u) - F(l) = F(u) * (1 - F(l)) * (1 - exp(l - u))`.
    """
    real = (thresholds != jnp.inf).T
    cuts = jnp.where(real, thresholds.T, 0.0)
    logits = cuts + locations[..., None, :]
    at_most = jax.nn.log_sigmoid(logits)
    above = at_most - logits
    gaps = jnp.where(real[1:], cuts[1:] - cuts[:-1], 1.0)
    width = jnp.where(real[1:], jnp.log(-jnp.expm1(-gaps)), 0.0)
    keep = [(0, 0)] * (logits.ndim - 2)
    return (
        jnp.pad(jnp.where(real, at_most, 0.0), [*keep, (0, 1), (0, 0)])
        + jnp.pad(jnp.where(real, above, 0.0), [*keep, (1, 0), (0, 0)])
        + jnp.pad(width, [(1, 1), (0, 0)])
    )


def log_category_probabilities(parameters: Parameters, theta: Array) -> Array:
    """[C, G, J, M]: `log P(Y_j = m | theta, class)`, and -inf for categories an item lacks.

    `theta` has shape [C, G], or [G] for the same values in every class.
    """
    theta = jnp.broadcast_to(theta, (parameters.n_classes, jnp.shape(theta)[-1]))
    table = log_cut_probabilities(parameters.thresholds, item_locations(parameters, theta))
    exists = jnp.pad(parameters.thresholds != jnp.inf, [(0, 0), (1, 0)], constant_values=True)
    return jnp.where(exists, table.swapaxes(-1, -2), -jnp.inf)

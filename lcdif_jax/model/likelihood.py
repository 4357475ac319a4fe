"""The marginal likelihood, the E-step and the Q-function.

A respondent's log joint with class k and node g is linear in a row of features: the one-hot
answers, the predictors of class membership and the known group. So a pass over the data is two
matrix products, `table @ features` and `posterior @ features.T`. They run in the precision of the
parameters; the log-likelihood is summed in the precision of the weights.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from lcdif_jax.model.measurement import item_locations, log_cut_probabilities, trait_nodes
from lcdif_jax.model.parameters import Array, Parameters
from lcdif_jax.model.quadrature import Quadrature
from lcdif_jax.model.responses import Chunk, Responses, chunks

# Finite, so that it vanishes where it meets a zero in a matrix product.
_LOG_OF_ZERO = -1e30


class Expectation(NamedTuple):
    counts: Array
    """[C * G, features]: the expected totals of the features, all that Q needs of the answers."""
    log_likelihood: Array


class Posterior(NamedTuple):
    """Per respondent."""

    log_likelihood: Array
    """[N]."""
    class_probabilities: Array
    """[N, C]."""
    trait_means: Array
    """[N, C]: the trait's posterior mean given the class."""
    trait_variances: Array
    """[N, C]: its variance given the class."""


def product(left: Array, right: Array) -> Array:
    """A matrix product that a GPU may not round to TF32."""
    return jnp.matmul(left, right, precision=jax.lax.Precision.HIGHEST)


def predictors(chunk: Chunk, dtype: jnp.dtype) -> Array:
    """[P, N]: an intercept, then the covariates."""
    ones = jnp.ones((1, len(chunk.weights)), dtype)
    return ones if chunk.covariates is None else jnp.vstack([ones, chunk.covariates.astype(dtype)])


def features(parameters: Parameters, chunk: Chunk) -> Array:
    """[M * J + P (+ C), N]. A missing answer, like an unknown group, is all zeros."""
    dtype = parameters.slopes.dtype
    categories = np.arange(parameters.thresholds.shape[1] + 1, dtype=np.int8)[:, None, None]
    one_hot = (chunk.answers == categories).astype(dtype).reshape(-1, len(chunk.weights))
    rest = predictors(chunk, dtype)
    if chunk.groups is not None:
        rest = jnp.vstack([rest, chunk.groups == np.arange(parameters.n_classes)[:, None]])
    # XLA does not vectorise a concatenation on a CPU; it would take as long as both products.
    joined = jnp.pad(rest, [(len(one_hot), 0), (0, 0)])
    return jax.lax.dynamic_update_slice(joined, one_hot, (0, 0))


def log_joint_table(parameters: Parameters, rows: Responses, rule: Quadrature) -> Array:
    """[C * G, features]: what each feature adds to the log joint of each class and node."""
    dtype = parameters.slopes.dtype
    theta = trait_nodes(parameters, rule.nodes.astype(dtype))
    items = log_cut_probabilities(parameters.thresholds, item_locations(parameters, theta))
    intercept = jnp.arange(len(parameters.class_logits)) == 0
    prior = parameters.class_logits.T[:, None] + rule.log_weights.astype(dtype)[:, None] * intercept
    parts = [items.reshape(*theta.shape, -1), prior]
    if rows.groups is not None:
        barred = ((1 - jnp.eye(len(theta))) * _LOG_OF_ZERO).astype(dtype)
        parts.append(jnp.broadcast_to(barred[:, None], (*theta.shape, len(theta))))
    return jnp.concatenate(parts, axis=-1).reshape(theta.size, -1)


def membership_logits(parameters: Parameters, covariates: Array | None) -> Array:
    """[C, N] for covariates of shape [P - 1, N], or [C, 1] without any."""
    intercepts, coefficients = parameters.class_logits[0, :, None], parameters.class_logits[1:].T
    if covariates is None:
        return intercepts
    return intercepts + product(coefficients, covariates.astype(coefficients.dtype))


def _log_normaliser(parameters: Parameters, covariates: Array | None) -> Array:
    """The softmax denominator of the class prior, which the table leaves out."""
    return jax.nn.logsumexp(membership_logits(parameters, covariates), axis=0)


def node_posterior(table: Array, row_features: Array, weights: Array) -> tuple[Array, Array]:
    """`weights * q_ikg` as [C * G, N], and the log of each respondent's total."""
    joint = product(table, row_features)
    peak = jax.lax.stop_gradient(joint.max(axis=0))
    scaled = jnp.exp(joint - peak)
    total = scaled.sum(axis=0)
    return scaled * (weights.astype(table.dtype) / total), peak + jnp.log(total)


def e_step(parameters: Parameters, rows: Responses, rule: Quadrature) -> Expectation:
    """One pass over the data, in row chunks, so memory does not grow with N."""
    table = log_joint_table(parameters, rows, rule)

    def add_chunk(total: Expectation, chunk: Chunk) -> tuple[Expectation, None]:
        row_features = features(parameters, chunk)
        q, log_total = node_posterior(table, row_features, chunk.weights)
        row_likelihood = log_total - _log_normaliser(parameters, chunk.covariates)
        return Expectation(
            total.counts + product(q, row_features.T),
            total.log_likelihood + jnp.sum(chunk.weights * row_likelihood),
        ), None

    zero = Expectation(jnp.zeros_like(table), jnp.zeros((), jnp.result_type(rows.weights, table)))
    return jax.lax.scan(add_chunk, zero, chunks(rows))[0]


def log_likelihood(parameters: Parameters, rows: Responses, rule: Quadrature) -> Array:
    """The weighted marginal log-likelihood. A known group counts as observed.

    It is NaN if an answer lies past its item's categories, as when they are coded from 1.
    """
    value = e_step(parameters, rows, rule).log_likelihood
    return jnp.where(answers_in_range(parameters, rows), value, jnp.nan)


def answers_in_range(parameters: Parameters, rows: Responses) -> Array:
    return jnp.all(rows.answers.max(axis=0) <= jnp.sum(parameters.thresholds != jnp.inf, axis=1))


def q_function(parameters: Parameters, counts: Array, rows: Responses, rule: Quadrature) -> Array:
    """The expected complete-data log-likelihood, given the `counts` of an E-step.

    At the parameters of that E-step, its gradient is the log-likelihood's (Fisher's identity).
    """
    if rows.covariates is None:
        normaliser = jnp.sum(rows.weights.sum() * _log_normaliser(parameters, None))
    else:
        normaliser = jnp.sum(rows.weights * _log_normaliser(parameters, rows.covariates.T))
    return jnp.sum(counts * log_joint_table(parameters, rows, rule)) - normaliser


def posterior(parameters: Parameters, rows: Responses, rule: Quadrature) -> Posterior:
    """Each respondent's likelihood, class probabilities and trait. Weights play no part."""
    table = log_joint_table(parameters, rows, rule)
    nodes = rule.nodes.astype(table.dtype)[:, None]

    def one_chunk(chunk: Chunk) -> Posterior:
        joint = product(table, features(parameters, chunk))
        joint = joint.reshape(parameters.n_classes, len(nodes), -1)
        by_class = jax.nn.logsumexp(joint, axis=1)
        within = jax.nn.softmax(joint, axis=1)
        mean = jnp.sum(within * nodes, axis=1)
        variance = jnp.sum(within * (nodes - mean[:, None]) ** 2, axis=1)
        return Posterior(
            jax.nn.logsumexp(by_class, axis=0) - _log_normaliser(parameters, chunk.covariates),
            jax.nn.softmax(by_class, axis=0).T,
            parameters.trait_means + parameters.trait_sds * mean.T,
            parameters.trait_sds**2 * variance.T,
        )

    stacked = jax.lax.map(one_chunk, chunks(rows))
    return jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:])[: len(rows.answers)], stacked)

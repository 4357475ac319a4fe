"""The model's parameters, and the moves that leave the likelihood unchanged.

Axes: J items, M categories of the longest item, C classes, P predictors of class membership
(the intercept first). Class 0 is the reference.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from lcdif_jax.errors import InputError

# A NumPy array on the host, or a JAX array or tracer under a transformation.
Array = Any


class Parameters(NamedTuple):
    """`logit P(Y <= m) = thresholds - (slopes + nonuniform_dif) * theta + uniform_dif`."""

    thresholds: Array
    """tau, [J, M - 1], increasing. An item with fewer categories is padded with +inf."""
    slopes: Array
    """a, [J]."""
    uniform_dif: Array
    """delta_1, [J, C], zero in the reference class."""
    nonuniform_dif: Array
    """delta_2, [J, C], zero in the reference class."""
    trait_means: Array
    """mu, [C], zero in the reference class."""
    trait_sds: Array
    """sigma, [C], one in the reference class."""
    class_logits: Array
    """[P, C], multinomial-logit coefficients. Without covariates, log(nu_k / nu_0)."""

    @classmethod
    def create(
        cls,
        slopes: ArrayLike,
        thresholds: Sequence[Sequence[float]] | np.ndarray,
        *,
        class_probabilities: ArrayLike = (1.0,),
        trait_means: ArrayLike | None = None,
        trait_sds: ArrayLike | None = None,
        uniform_dif: ArrayLike | None = None,
        nonuniform_dif: ArrayLike | None = None,
        class_logits: ArrayLike | None = None,
    ) -> "Parameters":
        """Build checked parameters from plain lists. The fields are those of `result.json`.

        `class_logits`, if given, takes the place of `class_probabilities`.
        """
        try:
            if class_logits is None:
                shares = np.asarray(class_probabilities, float)
                if shares.ndim != 1 or np.any(shares <= 0) or abs(shares.sum() - 1) > 1e-6:
                    raise ValueError("class_probabilities must be positive and sum to 1")
                class_logits = np.log(shares / shares[0])[None]
            logits = np.asarray(class_logits, float)
            n_items, n_classes = len(thresholds), logits.shape[-1]
            padded = np.full((n_items, max(map(len, thresholds))), np.inf)
            for row, values in zip(padded, thresholds, strict=True):
                row[: len(values)] = values

            def filled(values: ArrayLike | None, default: float, *shape: int) -> np.ndarray:
                return np.full(shape, default) if values is None else np.asarray(values, float)

            parameters = cls(
                padded,
                np.asarray(slopes, float),
                filled(uniform_dif, 0.0, n_items, n_classes),
                filled(nonuniform_dif, 0.0, n_items, n_classes),
                filled(trait_means, 0.0, n_classes),
                filled(trait_sds, 1.0, n_classes),
                logits,
            )
            _validate(parameters)
        except (TypeError, ValueError, IndexError) as error:
            raise InputError(f"These parameters cannot be used: {error}.") from error
        return parameters

    @property
    def n_classes(self) -> int:
        return self.trait_means.shape[-1]

    @property
    def effects(self) -> Array:
        """[2, J, C - 1]: uniform, then non-uniform DIF of the non-reference classes."""
        xp = self.slopes.__array_namespace__()
        return xp.stack([self.uniform_dif[..., 1:], self.nonuniform_dif[..., 1:]], axis=-3)


def _validate(parameters: Parameters) -> None:
    n_items, n_classes = len(parameters.thresholds), parameters.class_logits.shape[-1]
    shapes = {
        "slopes": (n_items,),
        "uniform_dif": (n_items, n_classes),
        "nonuniform_dif": (n_items, n_classes),
        "trait_means": (n_classes,),
        "trait_sds": (n_classes,),
        "class_logits": (len(parameters.class_logits), n_classes),
    }
    for name, shape in shapes.items():
        values = getattr(parameters, name)
        if values.shape != shape:
            raise ValueError(f"{name} has shape {values.shape}, not {shape}")
        if not np.isfinite(values).all():
            raise ValueError(f"{name} must be finite")
    cuts = parameters.thresholds
    increasing = (cuts[:, 1:] > cuts[:, :-1]) | (cuts[:, 1:] == np.inf)
    if not (np.isfinite(cuts[:, 0]).all() and increasing.all()):
        raise ValueError("each item needs finite, increasing thresholds")
    if np.any(parameters.trait_sds <= 0):
        raise ValueError("trait_sds must be positive")


def transform_class(parameters: Parameters, k: int, shift: float, scale: float) -> Parameters:
    """The paper's (b_k, c_k) transformation: `theta = shift + scale * theta*` in class k."""
    xp = parameters.slopes.__array_namespace__()
    chosen = xp.arange(parameters.n_classes) == k
    b, c = xp.where(chosen, shift, 0.0), xp.where(chosen, scale, 1.0)
    class_slopes = parameters.slopes[:, None] + parameters.nonuniform_dif
    return parameters._replace(
        uniform_dif=parameters.uniform_dif - b * class_slopes,
        nonuniform_dif=parameters.nonuniform_dif + (c - 1) * class_slopes,
        trait_means=(parameters.trait_means - b) / c,
        trait_sds=parameters.trait_sds / abs(c),
    )


def change_reference(parameters: Parameters, order: Sequence[int]) -> Parameters:
    """Put the classes in `order`, with the trait standardised in the new reference, `order[0]`."""
    index, first = np.asarray(order), order[0]
    mean, sd = parameters.trait_means[first], parameters.trait_sds[first]
    slopes = parameters.slopes + parameters.nonuniform_dif[:, first]
    nonuniform = (parameters.nonuniform_dif - parameters.nonuniform_dif[:, [first]])[:, index]
    uniform = (parameters.uniform_dif - parameters.uniform_dif[:, [first]])[:, index]
    offset = parameters.uniform_dif[:, first] - slopes * mean
    return Parameters(
        thresholds=parameters.thresholds + offset[:, None],
        slopes=slopes * sd,
        uniform_dif=uniform - nonuniform * mean,
        nonuniform_dif=nonuniform * sd,
        trait_means=(parameters.trait_means[index] - mean) / sd,
        trait_sds=parameters.trait_sds[index] / sd,
        class_logits=(parameters.class_logits - parameters.class_logits[:, [first]])[:, index],
    )


def reflect(parameters: Parameters) -> Parameters:
    """Point the trait the other way."""
    # Subtracting from zero keeps an unselected effect at 0.0; negating would give -0.0.
    return parameters._replace(
        slopes=-parameters.slopes,
        nonuniform_dif=0.0 - parameters.nonuniform_dif,
        trait_means=0.0 - parameters.trait_means,
    )


def take_items(parameters: Parameters, index: np.ndarray) -> Parameters:
    """The parameters of the items at `index`, in that order."""
    return parameters._replace(
        thresholds=parameters.thresholds[index],
        slopes=parameters.slopes[index],
        uniform_dif=parameters.uniform_dif[index],
        nonuniform_dif=parameters.nonuniform_dif[index],
    )

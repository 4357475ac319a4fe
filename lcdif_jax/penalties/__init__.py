"""Penalties on the DIF effects: the protocol, the built-in ones, and a checker for your own."""

from lcdif_jax.penalties.builtin import (
    MCP,
    SCAD,
    AdaptiveLasso,
    ElasticNet,
    GroupLasso,
    Lasso,
    SeparateLasso,
    soft_threshold,
)
from lcdif_jax.penalties.checker import check_penalty
from lcdif_jax.penalties.optax_step import proximal_transform
from lcdif_jax.penalties.protocol import Penalty

__all__ = [
    "MCP",
    "SCAD",
    "AdaptiveLasso",
    "ElasticNet",
    "GroupLasso",
    "Lasso",
    "Penalty",
    "SeparateLasso",
    "check_penalty",
    "proximal_transform",
    "soft_threshold",
]

"""Compiler options for the package's own top-level functions."""

from collections.abc import Callable
from functools import cache

import jax
import numpy as np

# XLA's older CPU code generator compiles the solvers in half the time, and they run as fast.
_CPU_OPTIONS = {"xla_cpu_use_fusion_emitters": False}


@cache
def _options() -> dict[str, bool] | None:
    """The options, unless this jaxlib no longer knows them."""
    try:
        jax.jit(lambda x: x, compiler_options=_CPU_OPTIONS).lower(np.float32(0)).compile()
    except jax.errors.JaxRuntimeError:
        return None
    return _CPU_OPTIONS


@cache
def compiled(function: Callable, *static_argnames: str) -> Callable:
    """`jax.jit(function)`. JAX takes compiler options only at the top level, so do not nest it."""
    return jax.jit(function, static_argnames=static_argnames, compiler_options=_options())

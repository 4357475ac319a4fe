"""The command's persistent compilation cache. The library leaves JAX's settings alone."""

import os
import warnings
from pathlib import Path

import jax

from lcdif_jax.data.write import ensure_writable
from lcdif_jax.errors import InputError


def enable_cache() -> None:
    """Keep compiled code in LCDIF_CACHE_DIR, or the user's cache folder. Empty: nowhere."""
    folder = os.environ.get("LCDIF_CACHE_DIR", jax.config.values["jax_compilation_cache_dir"])
    try:
        if folder is None:
            base = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
            folder = str(Path(base or Path.home() / ".cache", "lcdif-jax"))
        if folder:
            ensure_writable(folder)
    except (InputError, RuntimeError):
        return  # A run without a cache is only slower.
    jax.config.update("jax_compilation_cache_dir", folder or None)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.05)
    # JAX compiles afresh after a damaged entry or a full disk, so there is nothing to report.
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")

"""What every measure needs: the data, a clock, and a row of the table."""

import os
import platform
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd

import lcdif_jax

ITEMS = [f"Q{number}A" for number in range(29, 43)]
ANCHORS = ["Q32A", "Q38A", "Q40A", "Q42A"]


class Row(NamedTuple):
    measure: str
    ours: str
    peer: str
    outcome: str
    target: str = ""
    met: bool | None = None


@dataclass(frozen=True)
class Setting:
    answers: pd.DataFrame
    """Coded 1 to 4."""
    source: str
    scratch: Path
    quick: bool

    @classmethod
    def load(cls, path: Path, scratch: Path, quick: bool) -> "Setting":
        if path.is_file():
            answers, source = pd.read_csv(path, sep="\t", usecols=ITEMS), "FTI"
        else:
            drawn = lcdif_jax.simulate(lcdif_jax.clear_design(len(ITEMS)), 4967)
            answers = pd.DataFrame(drawn.responses, columns=ITEMS)
            source = f"simulated, because {path} is absent: the targets are set for FTI"
        answers.to_csv(scratch / "answers.csv", index=False)
        return cls(answers, source, scratch, quick)

    @property
    def codes(self) -> np.ndarray:
        return self.answers.to_numpy() - 1

    @property
    def repeats(self) -> int:
        return 1 if self.quick else 3


class Timing(NamedTuple):
    value: Any
    seconds: float
    """The median of the calls after the first."""
    compiling: float
    """How much longer the first call took."""

    def __str__(self) -> str:
        return f"{duration(self.seconds)} (+ {self.compiling:.1f} s to compile)"


def duration(seconds: float) -> str:
    return f"{seconds:.3g} s" if seconds >= 1 else f"{seconds * 1000:.3g} ms"


def clock(call: Callable[[], Any]) -> tuple[Any, float]:
    start = time.perf_counter()
    value = jax.block_until_ready(call())
    return value, time.perf_counter() - start


def timed(call: Callable[[], Any], repeats: int) -> Timing:
    value, first = clock(call)
    seconds = statistics.median(clock(call)[1] for _ in range(repeats))
    return Timing(value, seconds, max(first - seconds, 0.0))


def run_python(arguments: Sequence[str], **environment: str) -> tuple[str, float]:
    """The output and the seconds of a new process, which has no compilation cache unless told."""
    inherited = {k: v for k, v in os.environ.items() if k != "JAX_COMPILATION_CACHE_DIR"}
    # This process already holds a GPU's memory pool, if there is one.
    settings = inherited | {"XLA_PYTHON_CLIENT_PREALLOCATE": "false"} | environment
    command = [sys.executable, *arguments]
    done, seconds = clock(lambda: subprocess.run(command, capture_output=True, env=settings))
    if done.returncode:
        raise RuntimeError(f"{' '.join(command)} failed:\n{done.stderr.decode()}")
    return done.stdout.decode(), seconds


def hardware() -> str:
    name, info = platform.processor() or platform.machine(), Path("/proc/cpuinfo")
    if info.exists():
        models = [line for line in info.read_text().splitlines() if line.startswith("model name")]
        name = models[0].partition(":")[2].strip() if models else name
    devices = jax.local_devices()
    versions = ", ".join(f"{package} {version(package)}" for package in ("jax", "numpy"))
    return (
        f"{name}, {os.cpu_count()} cores, {platform.system()}; JAX device: {len(devices)} x "
        f"{devices[0].device_kind}; Python {platform.python_version()}, {versions}"
    )

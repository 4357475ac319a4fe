"""Beside R's mirt and PyPI's mirt."""

import shutil
import statistics
import subprocess
from collections.abc import Iterator
from functools import partial
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path

import jax
import numpy as np

import lcdif_jax
from benchmarks.harness import ANCHORS, ITEMS, Row, Setting, clock, duration, run_python, timed
from lcdif_jax.model import Parameters, collapse, even_rule
from lcdif_jax.solvers import Solution, solve


def r_mirt(setting: Setting) -> tuple[float | None, str]:
    """The median seconds of one two-class fit, and their description."""
    rscript, probe = shutil.which("Rscript"), "library(mirt)"
    if not rscript or subprocess.run([rscript, "-e", probe], capture_output=True).returncode:
        return None, "skipped: R's mirt is not installed"
    script, fits = Path(__file__).with_name("mirt_fit.R"), []
    for seed in range(1, setting.repeats + 1):
        command = [rscript, str(script), str(setting.scratch / "answers.csv"), str(seed), *ANCHORS]
        fits.append(
            subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()
        )
    seconds = statistics.median(float(fit[0]) for fit in fits)
    each = ", ".join(f"{float(fit[0]):.1f} s to BIC {float(fit[1]):,.0f}" for fit in fits)
    return seconds, f"R mirt {fits[0][2]}: {duration(seconds)} ({each})"


def plain_start(codes: np.ndarray, n_classes: int = 1, seed: int = 0) -> Parameters:
    """Unit slopes and thresholds from the margins; with more classes, random effects."""
    below = np.stack([(codes <= m).mean(axis=0) for m in range(codes.max())], axis=1)
    effects = np.random.default_rng(seed).normal(size=(codes.shape[1], n_classes))
    return Parameters.create(
        np.ones(codes.shape[1]),
        1.2 * np.log(below / (1 - below)),
        class_probabilities=np.full(n_classes, 1 / n_classes),
        uniform_dif=0.6 * effects * (np.arange(n_classes) > 0),
    )


def in_precision(parameters: Parameters, dtype: type) -> Parameters:
    return jax.tree.map(lambda part: np.asarray(part, dtype), parameters)


def one_fit(codes: np.ndarray, start: Parameters, free: np.ndarray | None = None) -> Solution:
    """From the matrix of answers to a float64 optimum, in the two stages that `fit` uses."""
    rows = collapse(codes)
    rough = solve(in_precision(start, np.float32), rows, even_rule(19), 0.0, free, tolerance=3e-5)
    start = in_precision(rough.parameters, np.float64)
    return solve(start, rows, even_rule(25), 0.0, free, tolerance=1e-5)


def two_classes(setting: Setting) -> Iterator[Row]:
    peer_seconds, peer = r_mirt(setting)
    out = setting.scratch / "out"
    command = ["-m", "lcdif_jax", "fit", str(setting.scratch / "answers.csv"), "--no-report"]
    cache = str(setting.scratch / "cache")
    cold, *warm = (
        run_python([*command, "--out", str(out)], LCDIF_CACHE_DIR=cache)[1]
        for _ in range(1 + setting.repeats)
    )
    bics = " / ".join(f"{model.bic:,.1f}" for model in lcdif_jax.load(out).models)
    for name, seconds, limit in (("warm", statistics.median(warm), 1.0), ("cold", cold, 2.5)):
        ratio = peer_seconds and seconds / peer_seconds
        yield Row(
            f"Whole analysis as a process, cache {name}",
            f"{duration(seconds)}, BIC {bics}",
            peer if name == "warm" or not ratio else "the same fit",
            f"{ratio:.2f} x its time" if ratio else "",
            f"at most {limit} x",
            ratio <= limit if ratio else None,
        )

    codes, free = setting.codes, np.tile(~np.isin(ITEMS, ANCHORS)[:, None], (2, 1, 1))
    fits = [
        timed(partial(one_fit, codes, plain_start(codes, 2, seed), free), 5)
        for seed in range(1, setting.repeats + 1)
    ]
    seconds = statistics.median(fit.seconds for fit in fits)
    price = (4 * len(ITEMS) + 3 + free.sum()) * np.log(len(codes))
    bics = ", ".join(f"{price - 2 * fit.value.log_likelihood:,.0f}" for fit in fits)
    yield Row(
        "One two-class fit, same anchors",
        f"{fits[0]._replace(seconds=seconds)}, BIC {bics}",
        "the same fit" if peer_seconds else peer,
        *_speedup(peer_seconds, seconds, 50),
    )


def _speedup(peer: float | None, ours: float, target: int) -> tuple[str, str, bool | None]:
    outcome = f"{peer / ours:.3g} x faster" if peer else ""
    return outcome, f"at least {target} x", peer / ours >= target if peer else None


def one_class(setting: Setting) -> Iterator[Row]:
    codes = setting.codes

    def our_fit() -> Solution:
        return solve(plain_start(codes), collapse(codes), even_rule(25), tolerance=1e-5)

    ours = timed(our_fit, 5 * setting.repeats)
    reached = float(ours.value.log_likelihood)
    seconds, peer = None, "skipped: PyPI's mirt is not installed"
    if find_spec("mirt"):
        import mirt

        # Its defaults first; then its cheapest setting that comes within 0.05 of the optimum.
        for nodes in (21, 31, 41, 61):

            def peer_fit(nodes: int = nodes) -> float:
                fit = mirt.fit_mirt(codes, "GRM", n_quadpts=nodes, compute_standard_errors=False)
                return fit.log_likelihood

            if abs((value := peer_fit()) - reached) < 0.05:
                break
        seconds = statistics.median(clock(peer_fit)[1] for _ in range(3 * setting.repeats))
        peer = f"PyPI mirt {version('mirt')}, {nodes} nodes: {duration(seconds)}, {value:,.2f}"
    yield Row(
        "One-class fit",
        f"{ours}, log-likelihood {reached:,.2f}",
        peer,
        *_speedup(seconds, ours.seconds, 5),
    )

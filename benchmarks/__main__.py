"""Runs the benchmarks on JAX's default device, and prints a Markdown table."""

import argparse
import os
import tempfile
from pathlib import Path

# Some measures start a second process, which needs its share of a GPU's memory.
os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")

import jax

from benchmarks import against_mirt, grid, scaling
from benchmarks.harness import Setting, hardware

MEASURES = {
    "two-classes": against_mirt.two_classes,
    "one-class": against_mirt.one_class,
    "grid": grid.lambda_grid,
    "pass": grid.data_pass,
    "respondents": scaling.respondents,
    "lanes": scaling.lanes,
    "million": scaling.million,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("--quick", action="store_true", help="fewer repeats and smaller sizes")
    parser.add_argument("--only", nargs="+", choices=MEASURES, default=list(MEASURES))
    parser.add_argument(
        "--data",
        type=Path,
        default=Path("../shared/data/fti.csv"),
        help="the tab-separated FTI file; without it, simulated data of the same size are used",
    )
    options = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_enable_compilation_cache", False)
    with tempfile.TemporaryDirectory() as scratch:
        setting = Setting.load(options.data, Path(scratch), options.quick)
        print(f"Hardware: {hardware()}\nData: {setting.source}{', quick mode' * options.quick}\n")
        print(
            "| Measure | lcdif-jax | Compared with | Outcome | Target | Met |\n"
            + "| --- " * 6
            + "|"
        )
        for name in options.only:
            for row in MEASURES[name](setting):
                verdict = "" if row.met is None else "yes" if row.met else "**no**"
                print(f"| {' | '.join((*row[:-1], verdict))} |", flush=True)


if __name__ == "__main__":
    main()

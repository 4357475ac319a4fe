"""Averages over replications, each with its Monte Carlo standard error."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from experiments.study import Outcome, Record


class Average(NamedTuple):
    value: float = np.nan
    mcse: float = np.nan
    sd: float = np.nan
    """Between replications, where the value is a mean."""
    median: float = np.nan
    """Over replications. A few degenerate fits can carry a mean or an RMSE, but not this."""
    n: int = 0


def mean(values: ArrayLike) -> Average:
    """NaN stands for a replication in which the quantity is undefined, and lowers `n`."""
    given = np.asarray(values, float)
    given = given[~np.isnan(given)]
    if len(given) < 2:
        return Average(given[0], median=given[0], n=1) if len(given) else Average()
    sd = given.std(ddof=1)
    return Average(given.mean(), sd / np.sqrt(len(given)), sd, float(np.median(given)), len(given))


def root_mean(squares: ArrayLike) -> Average:
    """An RMSE from each replication's mean square, with its error by the delta method."""
    square = mean(squares)
    root = np.sqrt(square.value)
    mcse = square.mcse / (2 * root) if root else square.mcse
    return Average(root, mcse, median=np.sqrt(square.median), n=square.n)


def ratio(pairs: ArrayLike) -> Average:
    """Total over total. One data set's effects are dependent, so the replication is the unit."""
    hits, totals = np.asarray(pairs, float).T
    if not totals.any():
        return Average(n=len(totals))
    value = hits.sum() / totals.sum()
    return Average(value, mean(hits - value * totals).mcse / totals.mean(), n=len(totals))


def _averages(outcomes: list[Outcome]) -> Iterator[tuple[str, Average]]:
    first = outcomes[0]
    for name in first.get("metrics", ()):
        yield name, mean([outcome["metrics"][name] for outcome in outcomes])
    for name in first.get("ratios", ()):
        yield name, ratio([outcome["ratios"][name] for outcome in outcomes])
    for name in first.get("errors", ()):
        errors = np.array([np.ravel(outcome["errors"][name]) for outcome in outcomes])
        yield f"bias_{name}", mean(np.nanmean(errors, axis=1))
        yield f"rmse_{name}", root_mean(np.nanmean(errors**2, axis=1))


def by_cell(records: Iterable[Record]) -> dict[tuple[str, str], list[Record]]:
    """The records of each condition and arm."""
    cells = defaultdict(list)
    for record in records:
        cells[record.condition, record.arm].append(record)
    return dict(cells)


def counts(records: Iterable[Record]) -> pd.DataFrame:
    rows = [
        (*cell, len(found), sum(bool(record.failure) for record in found))
        for cell, found in by_cell(records).items()
    ]
    return pd.DataFrame(rows, columns=["condition", "arm", "replications", "failed"])


def averages(records: Iterable[Record]) -> pd.DataFrame:
    """One row per condition, arm and metric. `n` replications count, and `failed` do not."""
    rows = []
    for cell, found in by_cell(records).items():
        outcomes = [record.outcome for record in found if not record.failure]
        for name, average in _averages(outcomes) if outcomes else ():
            rows.append((*cell, name, *average, len(found) - len(outcomes)))
    frame = pd.DataFrame(rows, columns=["condition", "arm", "metric", *Average._fields, "failed"])
    return frame.astype({"value": float, "mcse": float, "sd": float, "median": float})

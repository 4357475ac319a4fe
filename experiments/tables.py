"""Summaries as CSV and Markdown. The same records always give the same bytes."""

from collections.abc import Iterable, Sequence
from typing import Any

import pandas as pd

from experiments.monte_carlo import counts
from experiments.study import Files, Record

KEY = "Brackets hold Monte Carlo standard errors. Classes are numbered from 0, the reference."


def number(value: Any, digits: int = 3) -> str:
    if pd.isna(value):
        return ""
    if not isinstance(value, float):
        return str(value)
    # Adding zero turns a rounded -0.0 into 0.0.
    return f"{value:.1f}" if abs(value) >= 100 else f"{round(value, digits) + 0.0:.{digits}f}"


def csv(frame: pd.DataFrame) -> str:
    return frame.to_csv(index=False, float_format=lambda x: number(x, 4), lineterminator="\n")


def markdown(frame: pd.DataFrame) -> str:
    rows: list[Any] = [frame.columns, ["---"] * frame.shape[1], *frame.itertuples(index=False)]
    return "\n".join("| " + " | ".join(map(number, row)) + " |" for row in rows)


def page(title: str, *blocks: str) -> str:
    return "\n\n".join([f"# {title}", *filter(None, blocks)]) + "\n"


def section(title: str, frame: pd.DataFrame) -> str:
    return "" if frame.empty else f"## {title}\n\n{markdown(frame)}"


def _cell(row: dict[Any, Any]) -> str:
    value = number(row["value"])
    return value if pd.isna(row["mcse"]) else f"{value} ({number(row['mcse'])})"


def arms_across(averages: pd.DataFrame, metric: str) -> pd.DataFrame:
    """One metric: a row per condition, and a column per arm after the published figure."""
    rows: dict[str, dict[str, Any]] = {}
    for row in averages[averages["metric"] == metric].to_dict("records"):
        cells = rows.setdefault(row["condition"], {"condition": row["condition"]})
        if pd.notna(row.get("published")):
            label = "published oracle" if row["arm"] == "oracle" else "published"
            cells[label] = row["published"]
        cells[row["arm"]] = _cell(row)
    frame = pd.DataFrame(rows.values())
    # After a partial run, the first condition may have the oracle alone.
    return frame[sorted(frame.columns, key=lambda column: column.endswith("oracle"))]


def metrics_across(averages: pd.DataFrame, metrics: Sequence[str]) -> pd.DataFrame:
    """A column per metric, and a row per condition and arm after the published one."""
    rows: dict[tuple[str, str], dict[str, Any]] = {}
    for row in averages[averages["metric"].isin(metrics)].to_dict("records"):
        if "published" in row:
            theirs = rows.setdefault((row["condition"], "published"), {})
            theirs[row["metric"]] = row["published"]
        rows.setdefault((row["condition"], row["arm"]), {})[row["metric"]] = _cell(row)
    table = [
        (*cell, *(values.get(metric) for metric in metrics))
        for cell, values in rows.items()
        if any(map(pd.notna, values.values()))
    ]
    return pd.DataFrame(table, columns=["condition", "arm", *metrics])


def replications(records: Iterable[Record]) -> str:
    """A section that says how many replications each cell has, and how many of them failed."""
    rows: dict[str, dict[str, str]] = {}
    for condition, arm, n, failed in counts(records).itertuples(index=False):
        cells = rows.setdefault(condition, {"condition": condition})
        cells[arm] = f"{n}, {failed} failed" if failed else str(n)
    return section("Replications, with any failures", pd.DataFrame(rows.values()))


def summary_files(title: str, records: list[Record], averages: pd.DataFrame, *blocks: str) -> Files:
    """What every simulated study writes."""
    return {
        "summary.md": page(title, KEY, *blocks, replications(records)),
        "summary.csv": csv(averages),
        "replications.csv": csv(counts(records)),
    }

"""The figures that Wallin and Huang publish, under our names for conditions and metrics."""

import json
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd


@cache
def published(table: str) -> dict[str, Any]:
    return json.loads(Path(__file__).with_suffix(".json").read_text())[table]


def beside_published(averages: pd.DataFrame, table: str) -> pd.DataFrame:
    """Adds `published` and `difference`. Our oracle meets the paper's; other arms its estimates."""
    cells = averages[["condition", "arm", "metric"]].itertuples(index=False)
    theirs = [
        published("oracle" if arm == "oracle" else table).get(condition, {}).get(metric, np.nan)
        for condition, arm, metric in cells
    ]
    return averages.assign(published=theirs, difference=averages["value"] - theirs)

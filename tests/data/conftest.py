import numpy as np
import pandas as pd
import pytest


@pytest.fixture(scope="session")
def graded():
    """Makes a frame of answers from 0 that share a trait, given each item's thresholds."""

    def make(thresholds, rows=200, seed=0):
        rng = np.random.default_rng(seed)
        trait = rng.normal(size=rows)
        return pd.DataFrame(
            {
                f"Q{k + 1}": np.searchsorted(cuts, 1.5 * trait + rng.logistic(size=rows))
                for k, cuts in enumerate(thresholds)
            }
        )

    return make


@pytest.fixture
def survey(graded):
    """Five items coded 1 to 4."""
    return graded([[-1.5, 0, 1.5]] * 5) + 1


@pytest.fixture
def saved(tmp_path):
    def save(content, name="survey.csv"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save

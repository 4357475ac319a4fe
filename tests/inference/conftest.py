"""One small questionnaire and one set of options, so that these tests compile little."""

import numpy as np
import pandas as pd
import pytest

import lcdif_jax

OPTIONS = {"items": "q*", "n_starts": 2, "n_nodes": 19, "refine": False, "precision": "float64"}
OPTIONS |= {"lambdas": (0.003, 0.01, 0.03), "seed": 3}


@pytest.fixture(scope="session")
def truth():
    """Two well separated classes, with uniform DIF of mixed sign on the first four of ten items."""
    uniform = np.zeros((10, 2))
    uniform[:4, 1] = [3.0, -3.0, 3.0, -3.0]
    return lcdif_jax.Parameters.create(
        np.linspace(1.0, 1.6, 10),
        [[-1.0, 1.0]] * 10,
        class_probabilities=(0.52, 0.48),
        trait_means=(0.0, 0.3),
        uniform_dif=uniform,
    )


@pytest.fixture(scope="session")
def frame(truth):
    drawn = lcdif_jax.simulate(truth, 500, seed=1)
    return pd.DataFrame(drawn.responses).add_prefix("q").assign(true_class=drawn.classes)


@pytest.fixture(scope="session")
def quick_fit(frame):
    def fit(n_classes=(1, 2), data=frame, **options):
        return lcdif_jax.fit(data, n_classes, **(OPTIONS | options))

    return fit


@pytest.fixture(scope="session")
def fitted(quick_fit):
    return quick_fit()


@pytest.fixture(scope="session")
def fti(shared_data):
    options = {
        "n_nodes": 25,
        "n_starts": 4,
        "lambdas": 0.007,
        "refine": False,
        "precision": "float64",
    }
    return lcdif_jax.fit(shared_data / "fti.csv", 2, items="Q29A:Q42A", **options)

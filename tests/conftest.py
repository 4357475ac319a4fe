import json
import os
from pathlib import Path

import jax
import pytest
from hypothesis import settings

import lcdif_jax

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def compilation_cache(tmp_path_factory):
    """One cache for this run's workers and the commands they start, and never the user's own."""
    base = tmp_path_factory.getbasetemp()
    shared = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "compiled"
    folder = os.environ.get("JAX_COMPILATION_CACHE_DIR", str(shared))
    jax.config.update("jax_compilation_cache_dir", folder)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.2)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("JAX_COMPILATION_CACHE_DIR", folder)
        patch.setenv("LCDIF_CACHE_DIR", folder)
        yield


@pytest.fixture
def x64():
    with jax.enable_x64(True):
        yield


@pytest.fixture(scope="session")
def shared_data():
    """The folder with the two real questionnaires and mirt's fits, which are not ours to ship."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        reason = "the real questionnaires are not in ../shared/data"
        if os.environ.get("CI") == "true":
            pytest.fail(reason)
        pytest.skip(reason)
    return folder


@pytest.fixture(scope="session")
def mirt(shared_data):
    return json.loads((shared_data / "mirt_reference.json").read_text())


@pytest.fixture(scope="session")
def clear():
    """Large DIF of mixed sign on the first 8 of 20 items. Tests share it to share compiled code."""
    return lcdif_jax.simulate(lcdif_jax.clear_design(), 4000)


@pytest.fixture(scope="session")
def clear_result(clear):
    return lcdif_jax.fit(clear.responses, n_classes=(1, 2))

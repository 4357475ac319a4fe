import jax
import pytest
from jax.experimental.compilation_cache import compilation_cache

from experiments.cli import main


@pytest.fixture(scope="session")
def compiled_code(tmp_path_factory):
    """One cache for these tests and the processes that they start, so each kernel compiles once."""
    return jax.config.jax_compilation_cache_dir or str(tmp_path_factory.mktemp("compiled"))


@pytest.fixture(scope="module", autouse=True)
def shared_cache(compiled_code):
    settings = {
        "jax_compilation_cache_dir": compiled_code,
        "jax_persistent_cache_min_compile_time_secs": 0,
    }
    before = {name: jax.config.values[name] for name in settings}
    with pytest.MonkeyPatch.context() as patch:
        for name, value in settings.items():
            patch.setenv(name.upper(), str(value))
            jax.config.update(name, value)
        compilation_cache.reset_cache()
        yield
    for name, value in before.items():
        jax.config.update(name, value)
    compilation_cache.reset_cache()


@pytest.fixture(scope="session")
def run_tiny():
    """Runs a study at its tiny size, and returns the folder with its tables."""

    def run(store, study, *arguments):
        assert main([study, *map(str, arguments), "--tiny", "--store", str(store)]) == 0
        return store / "results" / f"{study}-tiny"

    return run

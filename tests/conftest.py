import os

import jax
import pytest
from hypothesis import settings

import orjax

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")
jax.config.update("jax_numpy_dtype_promotion", "strict")


@pytest.fixture(scope="session", autouse=True)
def compilation_cache(tmp_path_factory):
    """One cache for the workers of a test run and the commands that they start, apart from the user's."""
    base = tmp_path_factory.getbasetemp()
    os.environ.setdefault(
        "ORJAX_CACHE_DIR", str((base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "cache")
    )
    orjax.cache_compilations()

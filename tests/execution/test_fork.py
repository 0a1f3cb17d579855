import os

import pytest

from tests.helpers import python

SCRIPT = """
import multiprocessing, jax, orjax
from orjax.engines.jax_settings import standard_settings

def in_jax():
    with standard_settings():
        return int(jax.numpy.ones(2).sum())

def simulate(engine):
    try:
        return orjax.simulate(cells=2, days=0.1, engine=engine).sizes["cell"]
    except orjax.OrjaxError as error:
        return str(error)

def in_a_child(function, *arguments):
    with multiprocessing.get_context("fork").Pool(1) as pool:
        print(pool.apply_async(function, arguments).get(200))

in_a_child(in_jax)
in_jax()
in_a_child(simulate, "leap")
in_a_child(simulate, "exact")
"""


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(os, "fork"), reason="there is no fork")
def test_a_fork_is_refused_only_where_it_would_hang():
    before, after, without_jax = python(SCRIPT).splitlines()
    assert (before, without_jax) == ("2", "2")
    assert "spawn" in after

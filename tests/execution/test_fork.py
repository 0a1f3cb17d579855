import os

import pytest

from tests.helpers import python

SCRIPT = """
import multiprocessing, orjax

def attempt(engine):
    try:
        return orjax.simulate(cells=2, days=0.1, engine=engine).sizes["cell"]
    except orjax.OrjaxError as error:
        return str(error)

def in_a_child(engine):
    with multiprocessing.get_context("fork").Pool(1) as pool:
        print(pool.apply_async(attempt, [engine]).get(200))

in_a_child("leap")
attempt("leap")
in_a_child("leap")
in_a_child("exact")
"""


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(os, "fork"), reason="there is no fork")
def test_a_fork_is_refused_only_where_it_would_hang():
    before, after, without_jax = python(SCRIPT).splitlines()
    assert (before, without_jax) == ("2", "2")
    assert "spawn" in after

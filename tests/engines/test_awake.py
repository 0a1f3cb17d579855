"""The list of awake alleles: the CPU's kernels and plain JAX, each against a loop over the cells."""

from dataclasses import replace
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from orjax.engines.jax_settings import standard_settings
from orjax.engines.leap.awake import listed
from orjax.engines.leap.compiled import shape_for
from tests.engines.batches import job_of
from tests.helpers import TINY

ALLELES, SLOTS, ROOM = 20, 32, 64
OPERATIONS = {"sum": np.add, "union": np.bitwise_or, "max": np.maximum}
BOTH = pytest.mark.parametrize("kernel", [True, False], ids=["kernel", "plain"])
LISTS = {
    "share": st.sampled_from([0, 0.01, 0.1, 0.3, 1]),
    "first": st.integers(0, SLOTS - 1),
    "seed": st.integers(0, 2**32 - 1),
}


@partial(jax.jit, static_argnums=0)
def _everything(kernel, is_awake, first, whole, real):
    shape = replace(shape_for(job_of(TINY), "cpu", np.inf), alleles=ALLELES, slots=SLOTS, awake=ROOM, kernel=kernel)
    awake, has_room, next_first = listed(is_awake, first, shape)
    # The unused entries may hold anything.
    own_whole = jnp.where(awake.is_used, awake.of(whole), 2**30 - 1)
    own_real = jnp.where(awake.is_used, awake.of(real), jnp.nan)
    return {
        "entries": (awake.cell, awake.allele, awake.length),
        "has_room": has_room,
        "next_first": next_first,
        "spread": awake.spread(whole[0]),
        "of": awake.of(whole[:, 0]),
        "put": awake.put(awake.each(lambda value, xp: value + 1, own_whole), whole),
        "least": awake.least(own_real),
        "real sum": awake.reduce("sum", own_real),
        **{name: awake.accumulate(name, own_whole) for name in OPERATIONS},
    }


def drawn(share, seed):
    rng = np.random.default_rng(seed)
    is_awake = rng.random((ALLELES, SLOTS)) < share * rng.choice([0, 1, 2], SLOTS)
    return is_awake, rng.integers(0, 1000, is_awake.shape, np.int32), np.float32(rng.lognormal(0, 3, is_awake.shape))


def everything(kernel, is_awake, first, whole, real):
    with standard_settings():
        return jax.device_get(_everything(kernel, is_awake, np.int32(first), whole, real))


@BOTH
@given(**LISTS)
def test_whole_cells_are_listed_in_turn_until_one_does_not_fit(kernel, share, first, seed):
    is_awake, whole, real = drawn(share, seed)
    found = everything(kernel, is_awake, first, whole, real)
    in_turn = np.roll(np.arange(SLOTS), -first)
    served = in_turn[np.cumsum(is_awake.sum(axis=0)[in_turn]) <= ROOM]
    cell, allele, length = found["entries"]
    expected = [(slot, row) for slot in served for row in np.flatnonzero(is_awake[:, slot])]
    assert list(zip(cell[:length], allele[:length], strict=True)) == expected
    assert (cell[length:] == SLOTS).all()
    assert set(np.flatnonzero(found["has_room"])) == set(served)
    assert found["next_first"] == (served[-1] + 1) % SLOTS
    np.testing.assert_array_equal(found["spread"][:length], whole[0, cell[:length]])
    np.testing.assert_array_equal(found["of"][:length], whole[allele[:length], 0])
    np.testing.assert_array_equal(found["put"], whole + (is_awake & found["has_room"]))


@BOTH
@given(**LISTS)
def test_a_cell_adds_up_its_own_entries_alone(kernel, share, first, seed):
    is_awake, whole, real = drawn(share, seed)
    found = everything(kernel, is_awake, first, whole, real)
    is_listed = is_awake & found["has_room"]
    cell, allele, length = found["entries"]
    for name, operation in OPERATIONS.items():
        so_far = operation.accumulate(np.pad(whole * is_listed, ((1, 0), (0, 0))))
        earlier, totals = found[name]
        np.testing.assert_array_equal(earlier[:length], so_far[allele[:length], cell[:length]])
        np.testing.assert_array_equal(totals, so_far[-1])
    np.testing.assert_array_equal(found["least"], real.min(axis=0, where=is_listed, initial=np.inf))
    np.testing.assert_allclose(found["real sum"], real.sum(axis=0, where=is_listed), rtol=ALLELES * 2.0**-23)


@BOTH
@given(**LISTS)
def test_a_cells_sum_rounds_alike_wherever_it_lies_in_the_list(kernel, share, first, seed):
    is_awake, whole, real = drawn(share, seed)
    among_others = everything(kernel, is_awake, first, whole, real)
    last = (among_others["next_first"] - 1) % SLOTS
    alone = everything(kernel, is_awake & (np.arange(SLOTS) == last), first, whole, real)
    assert alone["real sum"][last] == among_others["real sum"][last]

"""What is kept of a finished cell, as one column of words, so that the device writes it at once."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from orjax.engines.job import NO_ALLELE
from orjax.engines.leap import tuning
from orjax.engines.leap.state import Setting, State, active_alleles, expressed_alleles, first_allele, formulas_now
from orjax.engines.recorder import Fate
from orjax.model.equations.system import System

_ALLELES_A_WORD = 32


def _widths(alleles: int, system: System) -> list[int]:
    """The words that each field of a Fate takes."""
    blank = Fate.blank(1, alleles, len(system.cell_outputs))
    return [column.size for column in blank._replace(expression_bits=np.zeros(-(-alleles // _ALLELES_A_WORD)))]


def width(alleles: int, system: System) -> int:
    return sum(_widths(alleles, system))


def packed(state: State, setting: Setting) -> Array:
    """The fate that each cell would have, if it ended now."""
    shape, shared, _ = setting
    system = shape.system
    cell = state.cell
    age = state.time.sum(axis=0)
    functional = shared.functional[:, None]
    active = active_alleles(state, setting)
    expressed = expressed_alleles(state, setting)
    first = first_allele(expressed)
    retained = (state.alleles.flipped == 0) & (shape.starts_active | ~active) & shared.present[:, None]
    all_active, functional_active = _counts(active, active & functional)
    all_expressed, functional_expressed = _counts(expressed, expressed & functional)

    formulas = formulas_now(state, setting)
    names = ("lsd1", *system.cell_outputs)
    levels = jnp.stack([jnp.broadcast_to(formulas[system.values[name]], shape.slots) for name in names])
    failure = cell.failure
    for name, level in zip(names, levels, strict=True):
        failure = jnp.where((failure > 0) | jnp.isfinite(level), failure, system.checked_names.index(name) + 1)
    has_drifted = 0 if cell.loop_error is None else cell.loop_error > tuning.NEGLIGIBLE

    fate = Fate(
        t1_hours=jnp.where(all_active > 0, jnp.fmin(cell.t1, age), cell.t1),
        lsd1=levels[0],
        active=all_active,
        functional=functional_active,
        expressed=all_expressed,
        expressed_functional=functional_expressed,
        retained=_counts(retained)[0],
        expressed_allele=jnp.where(first < len(expressed), first, NO_ALLELE),
        switches=cell.choice.switches,
        expression_bits=_words(expressed),
        outputs=levels[1:],
        alive=(~cell.has_ended).astype(jnp.int32),
        failure=failure,
        end_hours=age,
        coarse_steps=cell.coarse_steps + has_drifted,
    )
    return jnp.concatenate(
        [field.view(jnp.int32).reshape(len(field) if field.ndim > 1 else 1, shape.slots) for field in fate]
    )


def _counts(mask: Array, other: Array | bool = False) -> tuple[Array, Array]:
    """The alleles in each of two masks, from one sum."""
    return divmod(jnp.sum(mask.astype(jnp.int32) << 16 | other, axis=0), 2**16)


def _words(mask: Array) -> Array:
    """Eight alleles to a byte, the first in the high bit, and four bytes to a word."""
    padded = jnp.pad(mask, ((0, -len(mask) % _ALLELES_A_WORD), (0, 0))).reshape(-1, _ALLELES_A_WORD, mask.shape[1])
    bits = np.uint32(1) << (np.arange(_ALLELES_A_WORD, dtype=np.uint32) ^ 7)
    return jnp.sum(jnp.where(padded, bits[:, None], 0), axis=1, dtype=jnp.uint32)


def unpacked(rows: Any, alleles: int, system: System) -> Fate:
    """The fates in `rows`, an array of NumPy or JAX with a row for each cell of a zone of so many `alleles`."""
    blank = Fate.blank(0, alleles, len(system.cell_outputs))
    ends = np.cumsum(_widths(alleles, system))
    fields = []
    for like, start, end in zip(blank, [0, *ends], ends, strict=False):
        words = rows[:, start:end].copy()
        field = words.view(like.dtype) if like.dtype in (np.float32, np.uint8) else words.astype(like.dtype)
        fields.append(field[:, 0] if like.ndim == 1 else field[:, : like.shape[1]])
    return Fate(*fields)

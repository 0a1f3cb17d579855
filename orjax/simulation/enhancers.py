"""The enhancer system alone, on a fixed set of active alleles: closed forms, and each enhancer followed by name."""

import math
from collections.abc import Sequence

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from orjax.engines import EXACT
from orjax.engines.job import Job
from orjax.errors import InputError
from orjax.model.constants import HOURS_A_DAY
from orjax.model.limits import check_together
from orjax.model.model import Model
from orjax.model.parameters import MAX_ALLELES, check_number
from orjax.model.presets import as_model
from orjax.results.seeds import seed_number

MAX_POSITIONS = 50_000_000
FREE = -1


def _system(model: Model | str, energies: Sequence[float]) -> tuple[Model, NDArray[np.float64]]:
    if np.ndim(energies) != 1 or not 1 <= len(energies) <= MAX_ALLELES:
        raise InputError(f"energies must list the binding energy of each active allele, 1 to {MAX_ALLELES:,} of them.")
    checked = np.array([check_number("An allele's energy", energy, -50, 50) for energy in energies])
    model = as_model(model).replace({"enhancers.rule": "dynamic"})
    check_together(model, np.ptp(checked))
    return model, checked - checked.mean()


def _bound(model: Model, alleles: int) -> int:
    return min(model["enhancers.count"], alleles * model["enhancers.capacity"])


def _log_weights(model: Model, energies: NDArray[np.float64]) -> NDArray[np.float64]:
    """[allele, m]: the log of exp(-m eps - zeta m (m - 1) / 2) / m!, whose product over alleles weighs a state."""
    held = np.arange(_bound(model, len(energies)) + 1)
    shared = model["enhancers.interaction"] * held * (held - 1) / 2 + [math.lgamma(m + 1) for m in held]
    return np.where(held <= model["enhancers.capacity"], -np.outer(energies, held) - shared, -np.inf)


def _convolve(first: NDArray[np.float64], second: NDArray[np.float64]) -> NDArray[np.float64]:
    return np.array([np.logaddexp.reduce(first[: total + 1] + second[total::-1]) for total in range(len(first))])


def enhancer_distribution(model: Model | str, energies: Sequence[float]) -> xr.DataArray:
    """The chance, in the long run, that each active allele holds 0, 1, 2, ... enhancers. It is exact.

    A state in which allele i holds m_i has the weight: the product of exp(−m_i ε_i − ζ m_i (m_i − 1) / 2) / m_i!.

    Args:
        model: A Model, or the name of a preset. It gives the enhancers' count, capacity and interaction ζ.
        energies: The binding energy ε of each active allele, in kT. A lower one binds more strongly.

    Returns:
        Probabilities, with the dimensions `allele` and `held`. Each allele's sum to 1.

    Example:
        >>> chances = enhancer_distribution(Model({"enhancers.count": 2, "enhancers.interaction": 0}), [-1, -1])
        >>> chances.sel(allele=0).values.round(6).tolist()
        [0.25, 0.5, 0.25]
    """
    model, energy = _system(model, energies)
    weights = _log_weights(model, energy)
    nothing = np.where(np.arange(weights.shape[1]) == 0, 0, -np.inf)
    # The weight of m enhancers on all the alleles before each one, and on all those after it.
    before = [nothing]
    after = [nothing]
    for first, last in zip(weights[:-1], weights[:0:-1], strict=True):
        before.append(_convolve(before[-1], first))
        after.append(_convolve(after[-1], last))
    elsewhere = np.array([_convolve(*sides) for sides in zip(before, after[::-1], strict=True)])
    logs = weights + elsewhere[:, ::-1]
    chances = np.exp(logs - np.logaddexp.reduce(logs, axis=1, keepdims=True))
    return xr.DataArray(chances, {"allele": np.arange(len(logs)), "held": np.arange(logs.shape[1])}, name="probability")


def enhancer_switching_time(model: Model | str, energies: Sequence[float]) -> float:
    """How long the enhancers take to move from one of two active alleles to the other. It is exact.

    It is the first-passage time of a birth-death chain: the sum over m of P(held <= m) / (P(m) rate(m -> m + 1)).

    Args:
        model: A Model, or the name of a preset. It gives the enhancers' count, capacity, interaction and jump rate.
        energies: The binding energies of the two alleles, in kT. A lower one binds more strongly.

    Returns:
        The mean days until the second allele holds all the enhancers that it can, from when the first does.

    Example:
        >>> round(enhancer_switching_time("wild-type", [-1, -1]))
        1357
    """
    model, energy = _system(model, energies)
    if len(energy) != 2:
        raise InputError(f"A switching time is between two alleles, but {len(energy)} energies were given.")
    weights = _log_weights(model, energy)
    second = np.flatnonzero(np.isfinite(weights[1] + weights[0, ::-1]))[:-1]
    first = _bound(model, 2) - second
    log_chance = weights[1, second] + weights[0, first]
    log_rate = np.log(first) + (energy[0] - energy[1] + (first - 1 - second) * model["enhancers.interaction"]) / 2
    with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
        hours = np.sum(np.exp(np.logaddexp.accumulate(log_chance) - log_chance - log_rate))
        return float(hours / model["enhancers.jump_rate"] / HOURS_A_DAY)


def _checked_start(model: Model, alleles: int, start: Sequence[int]) -> list[int]:
    held = [check_number("A start", each, 0, model["enhancers.capacity"], whole=True) for each in start]
    bound = _bound(model, alleles)
    if len(held) != alleles or sum(held) != bound:
        raise InputError(f"start must give each of the {alleles} alleles a number, and they must sum to {bound}.")
    return held


def simulate_enhancers(
    model: Model | str,
    energies: Sequence[float],
    *,
    days: float | None = None,
    jumps: int | None = None,
    start: Sequence[int] | None = None,
    seed: int = 0,
) -> xr.Dataset:
    """Follow every enhancer exactly, on alleles that stay active, for `days` or for `jumps`, whichever ends first.

    Args:
        model: A Model, or the name of a preset. It gives the enhancers' count, capacity, interaction and jump rate.
        energies: The binding energy of each active allele, in kT. A lower one binds more strongly.
        days: The most days to follow them.
        jumps: The most jumps to follow.
        start: How many enhancers each allele holds at first. By default they bind as free enhancers do.
        seed: The seed of the random numbers.

    Returns:
        A Dataset with a row for the start and one for each jump. A row has its `day`, the `position` of each enhancer
        (an allele's number, or −1 if it is free), and the number of enhancers `held` by each allele.

    Example:
        >>> path = simulate_enhancers("wild-type", [-1, -1], jumps=100, start=[12, 0])
        >>> path.held.isel(jump=1).values.tolist()
        [11, 1]
    """
    from orjax.engines.exact.alone import follow_enhancers

    model, energy = _system(model, energies)
    if days is None and jumps is None:
        raise InputError("Say how long to follow the enhancers: give days, jumps or both.")
    count = model["enhancers.count"]
    most = MAX_POSITIONS // max(count, len(energy), 10)
    rows = 1 + (most if jumps is None else check_number("jumps", jumps, 0, most, whole=True))
    end = math.inf if days is None else check_number("days", days, 0, 1e12)
    if start is not None:
        start = _checked_start(model, len(energy), start)
    seed = seed_number(seed)
    job = Job(EXACT.name, dict(model), model.zones[0], cells=np.arange(1), days=end, seed=seed, step=0)
    hours, position = follow_enhancers(job, energy, start, rows)
    if jumps is None and len(hours) == rows:
        raise InputError(
            f"The enhancers passed the limit of {most:,} jumps by day {hours[-1] / HOURS_A_DAY:.3g}. Follow fewer days."
        )
    held = np.stack([(position == allele).sum(axis=1, dtype=np.int16) for allele in range(len(energy))], axis=1)
    return xr.Dataset(
        {
            "day": ("jump", hours / HOURS_A_DAY, {"units": "d"}),
            "position": (("jump", "enhancer"), position, {"long_name": f"allele that holds it, {FREE} if free"}),
            "held": (("jump", "allele"), held, {"units": "enhancers"}),
        },
        {"enhancer": np.arange(count), "allele": np.arange(len(energy))},
    )

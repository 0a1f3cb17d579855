"""Models drawn at random from the space in which `leap` keeps its promise. A model depends on its number alone."""

import warnings
from typing import Any

import numpy as np
import xarray as xr

import orjax
from orjax.calibration.problem.space import axis_for
from orjax.model.constants import HOURS_A_DAY
from orjax.model.parameters import PARAMETERS

SEED = 2016
RULES = ("none", "rank", "dynamic")
# The models below this number have exact results in `tests/data/audit.csv`.
TABLE_MODELS = 48
ZONES = (6, 12, 12, 12, 24, 24, 24, 50, 100, 200)
# A model of the table is drawn again if a cell could cost `exact` more events than this, so that all get many cells.
MAX_TABLE_EVENTS = 7e4
NUCLEOSOMES = (41, 41, 41, 41, 41, 41, 41, 13, 25, 60)
FEEDBACK_KINDS = ("adcy3", "adcy3", "adcy3", "adcy3", "adcy3", "adcy3", "none", "sudden")
REMOVED_MARKS = ("both", "both", "both", "both", "both", "both", "h3k9", "h3k9", "h3k4", "neither")
# A model leaves the wild type in a few keys, in many, or in all.
SHARES_OF_KEYS = (0.2, 0.5, 1.0)
METHYLASES = ("enzymes.h3k4_methylase", "enzymes.h3k9_methylase")
CHANCE_OF_A_LOST_METHYLASE = 0.15
CHANCE_OF_AN_ACTIVE_START = 0.05
# One model in so many of each rule has timed changes, and one in so many has genes that differ.
TIMED_EVERY = 3
PROPENSITIES_EVERY = 7

PILOT_CELLS = 24
MIN_DAYS = 2
MAX_DAYS = 20


def command_line(number: int) -> str:
    """The options of model `number`. It runs for about three times its T1, and the rules take turns."""
    random = np.random.default_rng([SEED, number])
    while True:
        changes = _structure(random, RULES[number % len(RULES)])
        share = random.choice(SHARES_OF_KEYS)
        keys = _continuous_keys(changes)
        changes |= {key: _value(random, key) for key in keys if random.random() < share}
        days = _days(changes)
        if days is not None and (number >= TABLE_MODELS or _events(changes, days) <= MAX_TABLE_EVENTS):
            break
    options = [f"--days {days}", *(f"--set {key}={value}" for key, value in changes.items())]
    if number // len(RULES) % TIMED_EVERY == 0:
        options += _timed_changes(random, keys, days)
    if number % PROPENSITIES_EVERY == PROPENSITIES_EVERY - 1:
        options.append(f"--propensities {number}")
    return " ".join(options)


def _structure(random: np.random.Generator, rule: str) -> dict[str, Any]:
    alleles = int(random.choice(ZONES))
    return {
        "enhancers.rule": rule,
        "zone.alleles": alleles,
        "zone.pseudogenes": round(alleles * random.uniform(0, 0.5)),
        "chromatin.nucleosomes": int(random.choice(NUCLEOSOMES)),
        "chromatin.initial": "active" if random.random() < CHANCE_OF_AN_ACTIVE_START else "repressed",
        "feedback.kind": str(random.choice(FEEDBACK_KINDS)),
        "lsd1.removes": str(random.choice(REMOVED_MARKS)),
    }


def _continuous_keys(structure: dict[str, Any]) -> list[str]:
    """The keys that a fit can free, less those of another rule or another kind of feedback."""
    unused = ["enhancers.affinity"] if structure["enhancers.rule"] == "dynamic" else []
    prefixes: tuple[str, ...] = () if structure["enhancers.rule"] == "dynamic" else ("enhancers.",)
    prefixes += () if structure["feedback.kind"] == "sudden" else ("feedback.before.",)
    keys = [key for key, spec in PARAMETERS.items() if spec.kind == "real"]
    return [key for key in keys if key not in unused and not key.startswith(prefixes)]


def _value(random: np.random.Generator, key: str) -> float:
    """A value within a fit's default bounds, spread as the fit sees them. A methylase may also fall to 0."""
    axis = axis_for(key)
    if key in METHYLASES and random.random() < CHANCE_OF_A_LOST_METHYLASE:
        value = max(0.0, random.uniform(-axis.low, axis.low))
    else:
        value = axis.value(random.uniform(axis.coordinate(axis.low), axis.coordinate(axis.high)))
    return float(f"{value:.3g}")


def _days(changes: dict[str, Any]) -> int | None:
    """How long to run the model, or None if most of its cells do nothing or all end alike, which would test nothing."""
    t1 = _pilot(changes, MAX_DAYS)["t1"].values
    if np.isnan(t1).mean() > 0.75:
        return None
    days = int(np.clip(round(3 * np.nanmedian(t1)), MIN_DAYS, MAX_DAYS))
    return days if np.ptp(_pilot(changes, days)["active"].values) else None


def _pilot(changes: dict[str, Any], days: int) -> xr.Dataset:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", orjax.OrjaxWarning)
        return orjax.simulate(orjax.Model(changes), cells=PILOT_CELLS, days=days, engine="exact")


def _events(changes: dict[str, Any], days: int) -> float:
    """The marks that a cell would lose and gain, if LSD1 stayed at its first level."""
    model = orjax.Model(changes)
    loss = model["chromatin.demethylation_rate"] * model["lsd1.level"] + model["chromatin.turnover_rate"]
    return 2 * loss * days * HOURS_A_DAY * model["zone.alleles"] * model["chromatin.nucleosomes"]


def _timed_changes(random: np.random.Generator, keys: list[str], days: int) -> list[str]:
    """One or two changes. Half of them are to LSD1 or a methylase, as a drug or an induced knockout is."""
    changeable = [key for key in keys if PARAMETERS[key].can_change]
    options = []
    for _ in range(random.integers(1, 3)):
        key = str(random.choice(["lsd1.level", *METHYLASES] if random.random() < 0.5 else changeable))
        options.append(f"--at {days * random.uniform(0.1, 0.8):.2g}:{key}={_value(random, key)}")
    return options

"""Every parameter of the model, declared once: its default, unit, meaning and allowed values."""

import re
from dataclasses import replace
from functools import lru_cache
from types import MappingProxyType

from orjax.errors import InputError, unknown
from orjax.model.defaults import MAX_DAYS
from orjax.model.spec import Parameter as Parameter
from orjax.model.spec import SearchRange
from orjax.model.spec import check_number as check_number
from orjax.wording import phrase

MAX_ALLELES = 8000
MAX_NUCLEOSOMES = 128
# A model has these keys only if the user gives them: the text of the equations, and each constant after this prefix.
EQUATIONS = "equations"
CONSTANTS = "constants."
# The largest number of single precision, nearly.
MAX_CONSTANT = 3e38
MAX_FACTOR = 1e12
ENZYMES = ("h3k4_methylase", "h3k9_methylase", "h3k4_demethylase", "h3k9_demethylase")


def _choice(key: str, meaning: str, label: str, *choices: str, ours: bool = False) -> Parameter:
    return Parameter(key, choices[0], "", meaning, "choice", choices=choices, ours=ours, label=label)


def _size(key: str, default: int, meaning: str, label: str, low: int, high: int) -> Parameter:
    return Parameter(key, default, "", meaning, "size", low, high, label=label)


def _enhancers(key: str, default: int, meaning: str, label: str) -> Parameter:
    return Parameter(key, default, "", meaning, "count", low=1, high=1000, ours=True, label=label)


def _enzyme(enzyme: str) -> Parameter:
    mark, action = enzyme.split("_")
    name = f"{mark.upper()} {action}"
    default = 1.0 if action == "methylase" else 0.1
    search = SearchRange(0.6, 1.6, scale=0.5) if action == "methylase" else SearchRange(0.025, 2.0)
    return Parameter(
        f"enzymes.{enzyme}", default, "relative", f"level of the {name}", high=1e6, label=name, search=search
    )


def _before_feedback(enzyme: str) -> Parameter:
    after = _enzyme(enzyme)
    return replace(
        after,
        key=f"feedback.before.{enzyme}",
        default=None,
        meaning=f"{after.label} until sudden feedback",
        label=f"{after.label} before feedback",
    )


_TABLE = (
    _size("zone.alleles", 100, "alleles that a cell can choose from", "Alleles in the zone", 1, MAX_ALLELES),
    _size("zone.pseudogenes", 30, "how many of them are pseudogenes", "Pseudogene alleles", 0, MAX_ALLELES),
    _size("chromatin.nucleosomes", 41, "nucleosomes on an allele", "Nucleosomes on an allele", 1, MAX_NUCLEOSOMES),
    _size(
        "chromatin.nucleation_sites",
        3,
        "central nucleosomes that are marked faster",
        "Nucleation sites",
        0,
        MAX_NUCLEOSOMES,
    ),
    Parameter(
        "chromatin.methylation_rate",
        0.025,
        "1/h",
        "marking of an empty nucleosome",
        label="Methylation rate",
        search=SearchRange(0.0125, 0.05),
    ),
    Parameter(
        "chromatin.nucleation_rate", 0.125, "1/h", "marking of an empty nucleation site", label="Nucleation rate"
    ),
    Parameter(
        "chromatin.demethylation_rate",
        0.125,
        "1/h",
        "loss of a mark, per unit of demethylase",
        label="Demethylation rate",
        search=SearchRange(0.06, 0.25),
    ),
    Parameter(
        "chromatin.turnover_rate", 0.002, "1/h", "loss of a mark by histone exchange", label="Histone turnover rate"
    ),
    Parameter(
        "chromatin.cooperativity",
        0.64,
        "",
        "how strongly a mark promotes its own kind",
        label="Cooperativity of marks",
        high=50,
        search=SearchRange(0.5, 0.8, scale=0.3),
    ),
    Parameter(
        "chromatin.active_threshold",
        0.75,
        "",
        "share of active marks that activates",
        label="Share of marks that activates",
        low=0.001,
        high=1,
        search=SearchRange(0.55, 0.95),
        constant=True,
    ),
    _choice("chromatin.initial", "marks at day 0", "Marks at day 0", "repressed", "active", ours=True),
    *map(_enzyme, ENZYMES),
    Parameter(
        "lsd1.level",
        1.0,
        "relative",
        "LSD1 before any feedback",
        label="LSD1 level",
        high=1e6,
        search=SearchRange(0.3, 2.0),
    ),
    _choice(
        "lsd1.removes",
        "which demethylases LSD1 stands for",
        "Marks that LSD1 removes",
        "both",
        "h3k9",
        "h3k4",
        "neither",
    ),
    Parameter("lsd1.decay_rate", 0.5, "1/h", "basal turnover of LSD1", label="LSD1 turnover rate", high=1e6),
    Parameter(
        "lsd1.adcy3_decay_rate",
        8.0,
        "1/h",
        "loss of LSD1, per unit of Adcy3",
        label="Rate of LSD1 loss by Adcy3",
        high=1e6,
    ),
    _choice("feedback.kind", "how a chosen receptor stops the race", "Kind of feedback", "adcy3", "none", "sudden"),
    Parameter(
        "feedback.adcy3_synthesis_rate",
        1.0,
        "1/h",
        "highest rate of Adcy3 synthesis",
        label="Adcy3 synthesis rate",
        high=1e6,
    ),
    Parameter(
        "feedback.half_saturation",
        0.8,
        "relative",
        "receptor that gives half that rate",
        label="Receptor at half saturation",
        high=1e6,
    ),
    Parameter(
        "feedback.receptor_decay_rate",
        1.0,
        "1/h",
        "loss of receptor protein",
        label="Receptor decay rate",
        high=1e6,
        ours=True,
    ),
    Parameter("feedback.adcy3_decay_rate", 1.0, "1/h", "loss of Adcy3", label="Adcy3 decay rate", high=1e6, ours=True),
    *map(_before_feedback, ENZYMES),
    _choice("enhancers.rule", "which active alleles are expressed", "Enhancer rule", "rank", "none", "dynamic"),
    _size("enhancers.count", 12, "enhancers in a cell", "Enhancers in a cell", 0, 1000),
    Parameter(
        "enhancers.jump_rate", 1.0, "1/h", "prefactor of an enhancer's jump", label="Enhancer jump rate", high=1e6
    ),
    Parameter(
        "enhancers.interaction",
        -0.5,
        "kT",
        "energy of two enhancers on one allele",
        label="Enhancer interaction",
        low=-50,
        high=50,
        search=SearchRange(-1.0, 0.0),
    ),
    Parameter(
        "enhancers.affinity",
        -1.0,
        "kT",
        "mean energy of an enhancer on an allele",
        label="Enhancer binding energy",
        low=-50,
        high=50,
    ),
    Parameter(
        "enhancers.affinity_spread",
        0.5,
        "kT",
        "range of that energy over the alleles",
        label="Range of binding energies",
        low=0,
        high=50,
        ours=True,
    ),
    _enhancers("enhancers.needed", 4, "enhancers that an allele needs to be expressed", "Enhancers needed"),
    _enhancers("enhancers.capacity", 12, "most enhancers that an allele can hold", "Most enhancers on an allele"),
)

PARAMETERS = MappingProxyType({parameter.key: parameter for parameter in _TABLE})


def parameter(key: str) -> Parameter:
    """The parameter called `key`, or an error that suggests the nearest.

    `DAY:KEY` names a timed change of KEY. A star after either names a relative change.
    """
    return _look_up(str(key))


def _users_own(name: str) -> Parameter | None:
    if name == EQUATIONS:
        return Parameter(name, "", "", "the user's own equations", "text", label="Equations")
    if not name.startswith(CONSTANTS):
        return None
    label = name.removeprefix(CONSTANTS)
    if not re.fullmatch("[a-z_][a-z0-9_]*", label):
        raise InputError(f"{label!r} cannot name a constant. Use letters, digits and _, and begin with a letter.")
    return Parameter(name, 0.0, "", "a constant of the equations", low=-MAX_CONSTANT, high=MAX_CONSTANT, label=label)


def _factor_for(spec: Parameter) -> Parameter:
    if spec.is_factor:
        raise InputError(f"{spec.key}* has a star too many. Write a relative change as {spec.key}=X.")
    if spec.kind not in ("real", "count", "size"):
        raise InputError(f"{spec.plain_key} is not a number, so it cannot be multiplied. Give it a value with =.")
    day = spec.day or None  # from day 0 on is from birth
    return Parameter(
        f"{spec.key if day else spec.plain_key}*",
        1.0,
        "factor",
        f"multiplies {spec.plain_key}",
        "factor",
        low=-MAX_FACTOR if spec.low < 0 else 0,
        high=MAX_FACTOR,
        label=spec.label,
        day=day,
    )


@lru_cache(maxsize=4096)
def _look_up(key: str) -> Parameter:
    if key.rstrip().endswith("*"):
        return _factor_for(_look_up(key.rstrip().removesuffix("*")))
    day_text, colon, name = key.rpartition(":")
    spec = PARAMETERS.get(name.strip().lower()) or _users_own(name.strip().lower())
    if spec is None:
        listing = phrase(python="orjax.PARAMETERS", command="`orjax parameters`")
        hint = "" if "." in name and not name.startswith("const") else f" Write a constant as {CONSTANTS}NAME."
        raise unknown("parameter", name, PARAMETERS, f"{listing} lists them all.{hint}")
    if not colon:
        return spec
    if not spec.can_change:
        raise InputError(
            f"{spec.key} cannot change during a run: sizes, choices and the threshold hold for a cell's whole life. "
            f"Set it from the start, with {phrase(python='Model.replace', command='--set')}."
        )
    day = abs(check_number(f"The day of the change to {spec.key}", day_text.strip(), 0, MAX_DAYS))  # no -0
    return replace(spec, key=f"{repr(day).removesuffix('.0')}:{spec.key}", day=day)

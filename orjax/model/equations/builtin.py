"""The paper's feedback, of every kind, as the lines that a user's own add to or replace."""

from orjax.model.parameters import ENZYMES

_RECEPTOR_AND_ADCY3 = (
    "expressed = by_rule",
    "d receptor/dt = sum(expressed * functional) - feedback.receptor_decay_rate * receptor",
    "d adcy3/dt = feedback.adcy3_synthesis_rate * receptor / (feedback.half_saturation + receptor)"
    " - feedback.adcy3_decay_rate * adcy3",
)
_LSD1_UNDER_ADCY3 = (
    "d lsd1/dt = lsd1.decay_rate * lsd1.level - (lsd1.decay_rate + lsd1.adcy3_decay_rate * adcy3) * lsd1",
    "lsd1(0) = lsd1.level",
)
_WRITTEN_ORDER = ("h3k4_demethylase", "h3k9_demethylase", "h3k4_methylase", "h3k9_methylase")


def builtin_text(kind: str, removes: str) -> str:
    """The lines for these values of `feedback.kind` and `lsd1.removes`."""
    stood_for = [f"{mark}_demethylase" for mark in ("h3k9", "h3k4") if removes in ("both", mark)]
    formulas = {enzyme: "lsd1" if enzyme in stood_for else f"enzymes.{enzyme}" for enzyme in ENZYMES}
    lsd1: tuple[str, ...] = _LSD1_UNDER_ADCY3 if kind == "adcy3" else ("lsd1 = lsd1.level",)
    if kind == "sudden":
        formulas = {name: f"feedback.before.{name} * (1 - after_t1) + enzymes.{name} * after_t1" for name in ENZYMES}
        # Here LSD1 only reports the demethylase that it stands for.
        lsd1 = (f"lsd1 = {formulas[stood_for[0]]}",) if stood_for else lsd1
    enzymes = [f"{enzyme} = {formulas[enzyme]}" for enzyme in _WRITTEN_ORDER]
    return "\n".join([*_RECEPTOR_AND_ADCY3, *lsd1, *enzymes, "death_rate = 0"])

"""The machine code of the CPU's scan.

With 1/distance as a sum of exponentials, a field is a recursion over the sites. A pass backward stores each site's
field from the right. A pass forward adds that from the left, and draws. So a site costs the same on any allele.
"""

import math
from functools import cache, partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from llvmlite import ir
from numpy.typing import NDArray

from orjax.engines.leap import marks, random
from orjax.engines.leap.cpu import vector
from orjax.engines.leap.cpu.ffi import Buffer
from orjax.engines.leap.cpu.vector import FLOAT, INT32, INT64, Vector
from orjax.engines.leap.marks import ACTIVE, EITHER, REPRESSED, SITES_A_WORD, Lanes
from orjax.engines.leap.scan import Chemistry
from orjax.engines.leap.site import draw, exp2, log2, site_step

# A site waits long for the one before it, so this many vectors of alleles are scanned side by side.
LANES_AT_ONCE = 2
# This changes the rate of flips by about 0.1%, since the errors at different distances nearly cancel.
MAX_FIELD_ERROR = 2e-3
FITTING_STEPS = 15
NUDGE = 1e-6
# A weight that is never drawn, and whose log `exp2` still takes.
NEVER = 2.0**-120
# What the first two passes leave for each site: a log weight for each mark, and a random number.
_KEPT = _REPRESSED, _ACTIVE, _UNIFORM = range(3)
_SIGN = 1 << 31


class Arguments(NamedTuple):
    """What follows the words and the rates. The rows past the first `present` are skipped."""

    hours: Lanes
    first_key: Lanes
    second_key: Lanes
    needed: Lanes
    nucleation: Lanes
    present: Lanes


@cache
def exponentials(sites: int) -> list[tuple[float, float]]:
    """The fewest (amplitude, ratio) for which  1/d = Σ amplitude × ratio^(d − 2),  at the distances from 2 on.

    It is their running sum that is fitted, so errors do not add up over an allele.
    """
    distances = np.arange(2, sites)
    wanted = np.cumsum(1 / distances)

    def fitted(log_decays: NDArray[np.float64]) -> tuple[NDArray[np.floating], ...]:
        ratios = np.exp(-np.exp(log_decays))
        sums = np.cumsum(ratios ** (distances[:, None] - 2), axis=0)
        amplitudes = np.linalg.lstsq(sums, wanted, rcond=None)[0]
        return sums @ amplitudes - wanted, amplitudes, ratios

    for terms in range(1, len(distances) + 1):
        log_decays = np.log(np.geomspace(1 / sites, 1, terms))
        # Gauss and Newton's method. Importing SciPy's would add half a second to every start.
        for _ in range(FITTING_STEPS):
            errors, amplitudes, ratios = fitted(log_decays)
            slopes = np.array([fitted(log_decays + nudge)[0] - errors for nudge in NUDGE * np.eye(terms)]) / NUDGE
            log_decays = log_decays - np.clip(np.linalg.lstsq(slopes.T, errors, rcond=1e-8)[0], -0.5, 0.5)
        if np.abs(errors).max() < MAX_FIELD_ERROR:
            return list(zip(amplitudes.tolist(), ratios.tolist(), strict=True))
    return []


class ScanWriter:
    """Writes the scan of alleles with so many `sites`, for a processor whose vectors hold `width` numbers.

    On either side of a site, a mark has two parts in the site's log weight: `nearest`, from the next site, and
    `others`, which has a decaying sum over the further sites for each exponential.
    """

    def __init__(
        self, sites: int, width: int, builder: ir.IRBuilder, arguments: list[Buffer], results: list[Buffer]
    ) -> None:
        self.sites = sites
        self.lanes = LANES_AT_ONCE * width
        self.builder = builder
        self.spans = [(start, min(SITES_A_WORD, sites - start)) for start in range(0, sites, SITES_A_WORD)]
        self.before = arguments[: len(self.spans)]
        self.rates = arguments[len(self.spans) : -len(Arguments._fields)]
        self.given = Arguments(*arguments[-len(Arguments._fields) :])
        *self.after, self.counts, self.active, self.at_threshold = results
        self.rows, self.columns = (self.before[0].length(builder, axis) for axis in range(2))
        self.scratch = builder.alloca(ir.VectorType(FLOAT, self.lanes), len(_KEPT) * (sites + 1))

    def write(self) -> None:
        blocks = self.builder.sdiv(self.columns, INT64(self.lanes))
        vector.loop(self.builder, self.rows, lambda row: vector.loop(self.builder, blocks, partial(self._block, row)))

    def _block(self, row: ir.Value, block: ir.Value) -> None:
        builder = self.builder
        self.row = row
        self.first_column = builder.mul(block, INT64(self.lanes))
        hours = self._load(self.given.hours, FLOAT)
        present = builder.sext(self._scalar(self.given.present.data, INT64(0)), INT64)
        with builder.if_else(builder.and_((hours > 0).any(), builder.icmp_signed("<", row, present))) as (
            scanned,
            skipped,
        ):
            with scanned:
                self._scan(hours)
            with skipped:
                for before, after in zip(self.before, self.after, strict=True):
                    self._store(self._load(before), after)
        self._counts_and_timelines()

    def _scan(self, hours: Vector) -> None:
        """Each pass is a loop of its own, so that its numbers fit the registers."""
        rates = Chemistry(*(self._load(buffer, FLOAT) for buffer in self.rates))
        self.step = site_step(rates.lose_repressed, rates.lose_active, hours, vector)
        self.slope = rates.cooperativity * (1 / math.log(2))
        # The nearest site multiplies a weight by  exp(μ) = 1 + slope × near.
        self.near = (exp2(self.slope, vector) - 1) / vector.maximum(self.slope, NEVER)
        self._draw_uniforms()
        marking = self.step.gain_repressed * rates.repressing, self.step.gain_active * rates.activating
        for kind, gain in zip((_REPRESSED, _ACTIVE), marking, strict=True):
            gains = (log2(vector.maximum(gain * base, NEVER)) for base in (rates.methylation, rates.nucleation))
            self._backward(kind, *gains)
        self._forward(hours > 0)

    def _draw_uniforms(self) -> None:
        second_key = self._load(self.given.second_key)

        def one_site(site: ir.Value, counter: Vector) -> list[Vector]:
            self._keep(random.uniform_from(counter, second_key), site, _UNIFORM)
            return [counter + random.counter(1)]

        row = Vector(self.builder, vector.repeated(self.builder, self.builder.trunc(self.row, INT32), self.lanes))
        first = self._load(self.given.first_key) + row * random.counter(self.sites)
        vector.loop(self.builder, INT64(self.sites), one_site, [first])

    def _backward(self, kind: int, ordinary_gain: Vector, nucleation_gain: Vector) -> None:
        """Keep one mark's log weight at each site, as far as the sites to its right set it."""
        builder = self.builder
        carry = self._no_marks()
        for buffer, (start, size) in reversed(list(zip(self.before, self.spans, strict=True))):

            def one_site(turn: ir.Value, *carry: Vector, last: int = start + size - 1) -> list[Vector]:
                word, nearest, *others = carry
                site = builder.sub(INT64(last), turn)
                flag = self._scalar(self.given.nucleation.data, site)
                is_nucleation = builder.icmp_signed("!=", flag, INT32(0))
                gain = Vector(builder, builder.select(is_nucleation, nucleation_gain.value, ordinary_gain.value))
                self._keep(self._field(others, gain + nearest), site, kind)
                return [word << 1, vector.where(word < 0, self.slope, 0), *self._moved_on(others, nearest)]

            # The site in turn is always in the sign bit.
            word = self._load(buffer) << (2 - kind) * SITES_A_WORD - size
            _, *carry = vector.loop(builder, INT64(size), one_site, [word, *carry])

    def _forward(self, is_moving: Vector) -> None:
        """The nearest site enters a weight last, as a factor. So each turn can prepare the next site while it draws."""
        builder = self.builder
        carry = []
        for kind in (_REPRESSED, _ACTIVE):
            carry += [exp2(self._kept(INT64(0), kind), vector), *self._no_marks()]
        for before, after, (start, size) in zip(self.before, self.after, self.spans, strict=True):

            def one_site(turn: ir.Value, *carry: Vector, start: int = start) -> list[Vector]:
                word, *both = carry
                by_kind = both[: len(both) // 2], both[len(both) // 2 :]
                site = builder.add(turn, INT64(start))
                to_repressed, to_active = (weight * (nearest * self.near + 1) for weight, nearest, *_ in by_kind)
                mark = draw(word & EITHER, to_repressed, to_active, self.step, self._kept(site, _UNIFORM), vector)
                # Each half of the word turns by one site, with the new mark in place of the old.
                following = [(word >> 1 & 0x7FFF7FFF) | mark << SITES_A_WORD - 1]
                for kind, (_, nearest, *others) in enumerate(by_kind):
                    others = self._moved_on(others, nearest)
                    power = self._field(others, self._kept(builder.add(site, INT64(1)), kind))
                    has_mark = mark == (ACTIVE if kind == _ACTIVE else REPRESSED)
                    following += [exp2(power, vector), vector.where(has_mark, self.slope, 0), *others]
                return following

            turned, *carry = vector.loop(builder, INT64(size), one_site, [self._load(before), *carry])
            self._store(vector.where(is_moving, turned >> SITES_A_WORD - size, self._load(before)), after)

    def _counts_and_timelines(self) -> None:
        """Most alleles are too far from the threshold to count by slices."""
        needed = self._load(self.given.needed)
        old = marks.bits_of([self._load(buffer) for buffer in self.before], ACTIVE)
        after = [self._load(buffer) for buffer in self.after]
        counts = marks.counts_of(after, vector)
        self._store(counts, self.counts)
        new = marks.bits_of(after, ACTIVE)
        lost = [first & (first ^ second) for first, second in zip(old, new, strict=True)]
        gained = [second & (first ^ second) for first, second in zip(old, new, strict=True)]
        gains = marks.count_bits(gained, vector)
        most = (counts >> SITES_A_WORD) + marks.count_bits(lost, vector)
        fewest = (counts >> SITES_A_WORD) - gains
        with self.builder.if_else(((most >= needed) & (needed >= fewest)).any()) as (near, far):
            with near:
                active, at_threshold = self._timelines(most - gains - needed, gained, lost)
                self._store(active, self.active)
                self._store(at_threshold, self.at_threshold)
            with far:
                self._store(vector.where(most >= needed, marks.ALL_BITS, 0), self.active)
                self._store(needed.like(0), self.at_threshold)

    def _timelines(self, spare: Vector, gained: list[Vector], lost: list[Vector]) -> tuple[Vector, Vector]:
        """Those of `Scanned`, from the marks that an allele had to `spare` as the scan began."""
        below = not_above = spare.like(0)
        drawn = [0, *marks.sites_drawn(self.sites).tolist()]
        for first, last in pairwise(drawn):
            for word, bit in (divmod(site, 32) for site in range(first, last)):
                spare = spare + (gained[word] >> bit & 1) - (lost[word] >> bit & 1)
            below = below >> 1 | spare & _SIGN
            not_above = not_above >> 1 | spare - 1 & _SIGN
        return below ^ marks.ALL_BITS, below ^ not_above

    def _no_marks(self) -> list[Vector]:
        return [self.slope.like(0)] * (1 + len(exponentials(self.sites)))

    def _field(self, others: list[Vector], start: Vector) -> Vector:
        for total, (amplitude, _) in zip(others, exponentials(self.sites), strict=True):
            start = total * amplitude + start
        return start

    def _moved_on(self, others: list[Vector], nearest: Vector) -> list[Vector]:
        return [total * ratio + nearest for total, (_, ratio) in zip(others, exponentials(self.sites), strict=True)]

    def _place(self, site: ir.Value, index: int) -> ir.Value:
        place = self.builder.add(self.builder.mul(site, INT64(len(_KEPT))), INT64(index))
        return self.builder.gep(self.scratch, [place])

    def _keep(self, values: Vector, site: ir.Value, index: int) -> None:
        self.builder.store(values.value, self._place(site, index))

    def _kept(self, site: ir.Value, index: int) -> Vector:
        return Vector(self.builder, self.builder.load(self._place(site, index)))

    def _scalar(self, array: ir.Value, index: ir.Value) -> ir.Value:
        return self.builder.load(self.builder.gep(array, [index], source_etype=INT32), typ=INT32)

    def _offset(self, buffer: Buffer) -> ir.Value:
        """Where the block lies. An array with a single row has the same for all."""
        builder = self.builder
        row = builder.select(builder.icmp_signed(">", buffer.length(builder, 0), INT64(1)), self.row, INT64(0))
        return builder.add(builder.mul(row, self.columns), self.first_column)

    def _load(self, buffer: Buffer, kind: ir.Type = INT32) -> Vector:
        return vector.load(self.builder, buffer.data, self._offset(buffer), self.lanes, kind)

    def _store(self, values: Vector, buffer: Buffer) -> None:
        values.store(buffer.data, self._offset(buffer))

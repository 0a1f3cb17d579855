"""The machine code of the CPU's scan.

With 1/distance as a sum of exponentials, a field is a recursion over the sites. A pass backward stores each site's
field from the right. A pass forward adds that from the left, and draws. So a site costs the same on any allele.
"""

from functools import cache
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
from orjax.engines.leap.site import SiteStep, draw, exp2

# A site waits long for the one before it, so this many alleles are scanned side by side.
ROWS_AT_ONCE = 2
# This changes the rate of flips by about 0.1%, since the errors at different distances nearly cancel.
MAX_FIELD_ERROR = 2e-3
FITTING_STEPS = 15
NUDGE = 1e-6
# The log of a weight that is never drawn, and that `exp2` still takes.
NEVER = -100.0
# What the first two passes leave for each site: a log weight for each mark, and a random number.
_KEPT = _REPRESSED, _ACTIVE, _UNIFORM = range(3)
_SIGN = 1 << 31


class CellFloats(NamedTuple):
    """The rows of the kernel's array of floats. Gains are logs to the base 2. `near` is (exp(μ) − 1) / `slope`."""

    hours: Lanes
    ordinary_repressed: Lanes
    ordinary_active: Lanes
    nucleation_repressed: Lanes
    nucleation_active: Lanes
    slope: Lanes
    near: Lanes
    touch_repressed: Lanes
    touch_active: Lanes


class CellIntegers(NamedTuple):
    """The rows of the kernel's array of integers."""

    first_key: Lanes
    second_key: Lanes
    marks_needed: Lanes


class Arguments(NamedTuple):
    """What follows the words. `propensity` is a log to the base 2, and the rows past the first `rows` are skipped."""

    floats: Lanes
    integers: Lanes
    propensity: Lanes
    nucleation: Lanes
    rows: Lanes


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
    """Writes the scan of alleles with so many `sites`, for vectors of `width` cells.

    On either side of a site, a mark has two parts in the site's log weight: `nearest`, from the next site, and
    `others`, which has a decaying sum over the further sites for each exponential.
    """

    def __init__(
        self, sites: int, width: int, builder: ir.IRBuilder, arguments: list[Buffer], results: list[Buffer]
    ) -> None:
        self.sites = sites
        self.width = width
        self.lanes = ROWS_AT_ONCE * width
        self.builder = builder
        self.spans = [(start, min(SITES_A_WORD, sites - start)) for start in range(0, sites, SITES_A_WORD)]
        self.before = arguments[: len(self.spans)]
        self.given = Arguments(*arguments[len(self.spans) :])
        *self.after, self.counts, self.active, self.at_threshold = results
        self.rows, self.cells = (self._scalar(self.before[0].dims, INT64(axis), INT64) for axis in range(2))
        self.scratch = builder.alloca(ir.VectorType(FLOAT, self.lanes), len(_KEPT) * (sites + 1))

    def write(self) -> None:
        vector.loop(self.builder, self.builder.sdiv(self.cells, INT64(self.width)), self._block_of_cells)

    def _block_of_cells(self, block: ir.Value) -> None:
        builder = self.builder
        self.first_cell = builder.mul(block, INT64(self.width))
        self.floats = CellFloats(*self._cell_rows(self.given.floats, len(CellFloats._fields), FLOAT))
        self.integers = CellIntegers(*self._cell_rows(self.given.integers, len(CellIntegers._fields), INT32))
        is_moving = (self.floats.hours.like(0) < self.floats.hours).any()
        present = builder.sext(self._scalar(self.given.rows.data, INT64(0), INT32), INT64)

        def some_alleles(turn: ir.Value) -> None:
            row = builder.mul(turn, INT64(ROWS_AT_ONCE))
            with builder.if_else(builder.and_(is_moving, builder.icmp_signed("<", row, present))) as (scanned, skipped):
                with scanned:
                    self._scan(row)
                with skipped:
                    for before, after in zip(self.before, self.after, strict=True):
                        self._store(self._load(before, row, INT32), after, row)
            self._counts_and_timelines(row)

        vector.loop(builder, builder.sdiv(self.rows, INT64(ROWS_AT_ONCE)), some_alleles)

    def _scan(self, row: ir.Value) -> None:
        """Each pass is a loop of its own, so that its numbers fit the registers."""
        floats = self.floats
        propensity = self._load(self.given.propensity, row, FLOAT)
        gains = (
            vector.maximum(gain + propensity, NEVER) for gain in (floats.ordinary_active, floats.nucleation_active)
        )
        self._draw_uniforms(row)
        self._backward(row, _REPRESSED, floats.ordinary_repressed, floats.nucleation_repressed)
        self._backward(row, _ACTIVE, *gains)
        self._forward(row)

    def _draw_uniforms(self, row: ir.Value) -> None:
        def one_site(site: ir.Value, counter: Vector) -> list[Vector]:
            self._keep(random.uniform_from(counter, self.integers.second_key), site, _UNIFORM)
            return [counter + random.counter(1)]

        first = self.integers.first_key + self._alleles(row) * random.counter(self.sites)
        vector.loop(self.builder, INT64(self.sites), one_site, [first])

    def _backward(self, row: ir.Value, kind: int, ordinary_gain: Vector, nucleation_gain: Vector) -> None:
        """Keep one mark's log weight at each site, as far as the sites to its right set it."""
        builder = self.builder
        carry = self._no_marks()
        for buffer, (start, size) in reversed(list(zip(self.before, self.spans, strict=True))):

            def one_site(turn: ir.Value, *carry: Vector, last: int = start + size - 1) -> list[Vector]:
                word, nearest, *others = carry
                site = builder.sub(INT64(last), turn)
                flag = self._scalar(self.given.nucleation.data, site, INT32)
                is_nucleation = builder.icmp_signed("!=", flag, INT32(0))
                gain = Vector(builder, builder.select(is_nucleation, nucleation_gain.value, ordinary_gain.value))
                self._keep(self._field(others, gain + nearest), site, kind)
                return [word << 1, vector.where(word < 0, self.floats.slope, 0), *self._moved_on(others, nearest)]

            # The site in turn is always in the sign bit.
            word = self._load(buffer, row, INT32) << (2 - kind) * SITES_A_WORD - size
            _, *carry = vector.loop(builder, INT64(size), one_site, [word, *carry])

    def _forward(self, row: ir.Value) -> None:
        """The nearest site enters a weight last, as a factor. So each turn can prepare the next site while it draws."""
        builder = self.builder
        floats = self.floats
        step = SiteStep(floats.touch_repressed, floats.touch_active, None, None)
        carry = []
        for kind in (_REPRESSED, _ACTIVE):
            carry += [exp2(self._kept(INT64(0), kind), vector), *self._no_marks()]
        for before, after, (start, size) in zip(self.before, self.after, self.spans, strict=True):

            def one_site(turn: ir.Value, *carry: Vector, start: int = start) -> list[Vector]:
                word, *both = carry
                by_kind = both[: len(both) // 2], both[len(both) // 2 :]
                site = builder.add(turn, INT64(start))
                to_repressed, to_active = (weight * (nearest * floats.near + 1) for weight, nearest, *_ in by_kind)
                mark = draw(word & EITHER, to_repressed, to_active, step, self._kept(site, _UNIFORM), vector)
                # Each half of the word turns by one site, with the new mark in place of the old.
                following = [(word >> 1 & 0x7FFF7FFF) | mark << SITES_A_WORD - 1]
                for kind, (_, nearest, *others) in enumerate(by_kind):
                    others = self._moved_on(others, nearest)
                    power = self._field(others, self._kept(builder.add(site, INT64(1)), kind))
                    has_mark = mark == (ACTIVE if kind == _ACTIVE else REPRESSED)
                    following += [exp2(power, vector), vector.where(has_mark, floats.slope, 0), *others]
                return following

            turned, *carry = vector.loop(builder, INT64(size), one_site, [self._load(before, row, INT32), *carry])
            self._store(turned >> SITES_A_WORD - size, after, row)

    def _counts_and_timelines(self, row: ir.Value) -> None:
        """Most alleles are too far from the threshold to count by slices."""
        needed = self.integers.marks_needed
        old = marks.bits_of([self._load(buffer, row, INT32) for buffer in self.before], ACTIVE)
        after = [self._load(buffer, row, INT32) for buffer in self.after]
        counts = marks.counts_of(after, vector)
        self._store(counts, self.counts, row)
        new = marks.bits_of(after, ACTIVE)
        lost = [first & (first ^ second) for first, second in zip(old, new, strict=True)]
        gained = [second & (first ^ second) for first, second in zip(old, new, strict=True)]
        gains = marks.count_bits(gained, vector)
        most = (counts >> SITES_A_WORD) + marks.count_bits(lost, vector)
        fewest = (counts >> SITES_A_WORD) - gains
        with self.builder.if_else(((most >= needed) & (needed >= fewest)).any()) as (near, far):
            with near:
                active, at_threshold = self._timelines(most - gains - needed, gained, lost)
                self._store(active, self.active, row)
                self._store(at_threshold, self.at_threshold, row)
            with far:
                self._store(vector.where(most >= needed, marks.ALL_BITS, 0), self.active, row)
                self._store(needed.like(0), self.at_threshold, row)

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
        return [self.floats.slope.like(0)] * (1 + len(exponentials(self.sites)))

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

    def _alleles(self, row: ir.Value) -> Vector:
        """The row of each lane."""
        within = ir.Constant(ir.VectorType(INT32, self.lanes), [lane // self.width for lane in range(self.lanes)])
        first = vector.repeated(self.builder, self.builder.trunc(row, INT32), self.lanes)
        return Vector(self.builder, self.builder.add(first, within))

    def _scalar(self, array: ir.Value, index: ir.Value, kind: ir.Type) -> ir.Value:
        return self.builder.load(self.builder.gep(array, [index], source_etype=kind), typ=kind)

    def _address(self, buffer: Buffer, row: ir.Value, later: int) -> ir.Value:
        builder = self.builder
        place = builder.add(builder.mul(builder.add(row, INT64(later)), self.cells), self.first_cell)
        return builder.gep(buffer.data, [place], source_etype=INT32)

    def _row(self, buffer: Buffer, row: ir.Value, later: int, kind: ir.Type) -> Vector:
        address = self._address(buffer, row, later)
        return Vector(self.builder, self.builder.load(address, align=4, typ=ir.VectorType(kind, self.width)))

    def _cell_rows(self, buffer: Buffer, count: int, kind: ir.Type) -> list[Vector]:
        """Each row of the block's cells, repeated for each allele."""
        rows = [self._row(buffer, INT64(0), row, kind) for row in range(count)]
        return [vector.shuffled(row, row, range(self.lanes)) for row in rows]

    def _load(self, buffer: Buffer, row: ir.Value, kind: ir.Type) -> Vector:
        first, second = (self._row(buffer, row, later, kind) for later in range(ROWS_AT_ONCE))
        return vector.shuffled(first, second, range(self.lanes))

    def _store(self, values: Vector, buffer: Buffer, row: ir.Value) -> None:
        for later in range(ROWS_AT_ONCE):
            part = vector.shuffled(values, values, range(later * self.width, (later + 1) * self.width))
            self.builder.store(part.value, self._address(buffer, row, later), align=4)

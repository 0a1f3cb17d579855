"""Runs the programs of a tape: on numbers, or on the bounds that they keep within over some time."""

import math

import numpy as np
from numpy.typing import NDArray

from orjax.engines.exact.cell import Floats
from orjax.engines.exact.kernels import inlined, inner

_ARITHMETIC = ("+", "-", "*", "/", "**", "min", "max", "negative", "exp", "log", "sqrt", "abs")
OPERATIONS = (*_ARITHMETIC, "<", "<=", "==", "!=", "sum", "latch")
ADD, SUBTRACT, MULTIPLY, DIVIDE, POWER, MIN, MAX, NEGATIVE, EXP, LOG, SQRT, ABS = range(len(_ARITHMETIC))
LESS, AT_MOST, EQUAL, UNEQUAL, SUM, LATCH = range(len(_ARITHMETIC), len(OPERATIONS))

# It fills `count` registers from `result` on. An operand has a stride of 0 if it is the same for all alleles.
INSTRUCTION = np.dtype(
    [(name, np.uint32) for name in ("operation", "count", "result", "left", "left_stride", "right", "right_stride")]
)
# A comparison keeps a new value for at least this long.
MINUTE = 1 / 60

Program = NDArray[np.void]
Bounds = tuple[float, float]


@inlined
def _least(left: float, right: float) -> float:
    """Unlike `min`, it passes on a NaN."""
    return left if left <= right or left != left else right


@inlined
def _most(left: float, right: float) -> float:
    return left if left >= right or left != left else right


@inner
def _apply(operation: int, left: float, right: float) -> float:
    if operation == ADD:
        return left + right
    if operation == SUBTRACT:
        return left - right
    if operation == MULTIPLY:
        return left * right
    if operation == DIVIDE:
        return 0.0 if left == 0 and right == 0 else left / right
    if operation == POWER:
        return left * left if right == 2 else left**right
    if operation == MIN:
        return _least(left, right)
    if operation == MAX:
        return _most(left, right)
    if operation == NEGATIVE:
        return -left
    if operation == EXP:
        return math.exp(left)
    if operation == LOG:
        return np.log(left)
    if operation == SQRT:
        return np.sqrt(left)
    if operation == ABS:
        return abs(left)
    if operation == LESS:
        return 1.0 if left < right else 0.0
    if operation == AT_MOST:
        return 1.0 if left <= right else 0.0
    return 1.0 if (left == right) == (operation == EQUAL) else 0.0


@inner
def run(program: Program, registers: Floats, time: float) -> None:
    """Work out each instruction in turn. Only a latch reads `time`.

    A latch takes over the value of its comparison, on the left, once the time on the right has come.
    """
    for line in range(len(program)):
        step = program[line]
        if step.operation == SUM:
            total = 0.0
            for allele in range(step.count):
                total += registers[step.left + allele * step.left_stride]
            registers[step.result] = total
        elif step.operation == LATCH:
            for allele in range(step.count):
                old = registers[step.result + allele]
                new = registers[step.left + allele]
                if new != old and time >= registers[step.right + allele]:
                    registers[step.result + allele] = new
                    registers[step.right + allele] = time if math.isnan(old) else time + MINUTE
        elif step.count == 1:
            registers[step.result] = _apply(step.operation, registers[step.left], registers[step.right])
        else:
            for allele in range(step.count):
                left = registers[step.left + allele * step.left_stride]
                right = registers[step.right + allele * step.right_stride]
                registers[step.result + allele] = _apply(step.operation, left, right)


@inner
def _bound(operation: int, left: Bounds, right: Bounds) -> Bounds:
    """What a result stays within, while its operands stay within theirs. NaN stands for no known bound."""
    if left[0] == left[1] and right[0] == right[1]:
        value = _apply(operation, left[0], right[0])
        return value, value
    if not math.isfinite(left[0] + left[1] + right[0] + right[1]):
        return math.nan, math.nan
    if operation == DIVIDE and left[0] == 0 and left[1] == 0:
        return 0.0, 0.0
    if operation == DIVIDE and right[0] <= 0 <= right[1]:
        return math.nan, math.nan
    if operation == POWER and left[0] < 0 and (right[0] != right[1] or right[0] < 0 <= left[1]):
        return math.nan, math.nan
    if operation in (EQUAL, UNEQUAL) and left[0] <= right[1] and right[0] <= left[1]:
        return 0.0, 1.0
    # What remains has its extremes at the corners, or where the left operand is 0.
    low = math.inf
    high = -math.inf
    turns = operation in (ABS, POWER) and left[0] < 0 < left[1]
    for corner in range(5 if turns else 4):
        value = _apply(operation, 0.0 if corner == 4 else left[corner & 1], right[corner >> 1 & 1])
        low = _least(low, value)
        high = _most(high, value)
    return low, high


@inner
def run_bounds(program: Program, low: Floats, high: Floats) -> None:
    """Like `run`, in interval arithmetic. The program has no latch."""
    for line in range(len(program)):
        step = program[line]
        if step.operation == SUM:
            low[step.result] = high[step.result] = 0.0
        for allele in range(step.count):
            left = step.left + allele * step.left_stride
            right = step.right + allele * step.right_stride
            if step.operation == SUM:
                low[step.result] += low[left]
                high[step.result] += high[left]
            else:
                bounds = _bound(step.operation, (low[left], high[left]), (low[right], high[right]))
                low[step.result + allele], high[step.result + allele] = bounds

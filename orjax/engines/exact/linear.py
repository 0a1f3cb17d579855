"""Solves  (c − J) v = b  for the Jacobian J of the equations, in a time that grows only as the number of alleles.

One allele's variables reach another's only through the *border*: the cell's variables and the sums. With the sums as
unknowns of their own, the matrix is a small block for each allele, and that border. The blocks are eliminated first.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from orjax.engines.exact.cell import Floats
from orjax.engines.exact.kernels import inlined, inner
from orjax.engines.exact.tape import Layout


class Linear(NamedTuple):
    """A Jacobian and its factors.

    Attributes:
        jacobian: The change in each of a tape's `slope_places`. It has a row for each unknown of the border, and then
            one for each variable of an allele, changed on all alleles at once.
        blocks: The LU factors of each allele's block.
        border: Those of what remains of the border (its Schur complement).
        pivots: The rows that were swapped in each block, and lastly in the border.
        response: How the alleles' variables follow each unknown of the border.
        unknowns: Scratch space for the border.
        cell_variables: How many of the border's unknowns are variables.
    """

    jacobian: Floats
    blocks: Floats
    border: Floats
    pivots: NDArray[np.uint32]
    response: Floats
    unknowns: Floats
    cell_variables: int


def new_linear(layout: Layout) -> Linear:
    border, own = len(layout.tape.border), layout.allele_variables
    blocks = layout.alleles if own else 0
    return Linear(
        jacobian=np.zeros((border + own, len(layout.tape.slope_places))),
        blocks=np.zeros((blocks, own, own)),
        border=np.zeros((border, border)),
        pivots=np.zeros((blocks + 1, max(border, own)), np.uint32),
        response=np.zeros((border, layout.variables)),
        unknowns=np.zeros(border),
        cell_variables=layout.cell_variables,
    )


@inner
def _decompose(matrix: Floats, pivots: NDArray[np.uint32]) -> None:
    """LU factors in place, with partial pivoting. The diagonal is left as its reciprocal."""
    size = len(matrix)
    for column in range(size):
        best = column
        for row in range(column + 1, size):
            if abs(matrix[row, column]) > abs(matrix[best, column]):
                best = row
        pivots[column] = best
        for other in range(column, size):
            matrix[column, other], matrix[best, other] = matrix[best, other], matrix[column, other]
        matrix[column, column] = 1 / matrix[column, column]
        for row in range(column + 1, size):
            matrix[row, column] *= matrix[column, column]
            for other in range(column + 1, size):
                matrix[row, other] -= matrix[row, column] * matrix[column, other]


@inlined
def _substitute(matrix: Floats, pivots: NDArray[np.uint32], vector: Floats, first: int) -> None:
    """Solve in place, for the part of `vector` that begins at `first`."""
    size = len(matrix)
    for column in range(size):
        value = vector[first + pivots[column]]
        vector[first + pivots[column]] = vector[first + column]
        vector[first + column] = value
        for row in range(column + 1, size):
            vector[first + row] -= matrix[row, column] * value
    for row in range(size - 1, -1, -1):
        value = vector[first + row]
        for column in range(row + 1, size):
            value -= matrix[row, column] * vector[first + column]
        vector[first + row] = value * matrix[row, row]


@inner
def _eliminate_alleles(linear: Linear, vector: Floats) -> None:
    """Solve each allele's block in place, and add to `unknowns` what that does to each sum."""
    alleles, own, _ = linear.blocks.shape
    border = len(linear.border)
    for allele in range(alleles):
        first = linear.cell_variables + allele * own
        _substitute(linear.blocks[allele], linear.pivots[allele], vector, first)
        for total in range(border - linear.cell_variables):
            term = len(vector) + total * alleles + allele
            for variable in range(own):
                change = linear.jacobian[border + variable, term] * vector[first + variable]
                linear.unknowns[linear.cell_variables + total] += change


@inner
def factor(linear: Linear, diagonal: float) -> None:
    """Prepare `solve` for the matrix  diagonal − J."""
    jacobian, blocks, matrix, pivots, response, unknowns, of_cell = linear
    alleles, own, _ = blocks.shape
    border, variables = response.shape
    for allele in range(alleles):
        for row in range(own):
            for column in range(own):
                blocks[allele, row, column] = -jacobian[border + column, of_cell + allele * own + row]
            blocks[allele, row, row] += diagonal
        _decompose(blocks[allele], pivots[allele])
    terms = (jacobian.shape[1] - variables) // max(border - of_cell, 1)
    for column in range(border):
        for row in range(border):
            unknowns[row] = jacobian[column, row] if row < of_cell else 0.0
        for term in range(jacobian.shape[1] - variables):
            unknowns[of_cell + term // terms] += jacobian[column, variables + term]
        if alleles:
            for variable in range(of_cell, variables):
                response[column, variable] = jacobian[column, variable]
            _eliminate_alleles(linear, response[column])
        for row in range(border):
            matrix[row, column] = -unknowns[row]
        matrix[column, column] += diagonal if column < of_cell else 1.0
    _decompose(matrix, pivots[alleles])


@inner
def solve(linear: Linear, vector: Floats) -> None:
    """Replace b by v."""
    _, blocks, matrix, pivots, response, unknowns, of_cell = linear
    for row in range(len(unknowns)):
        unknowns[row] = vector[row] if row < of_cell else 0.0
    if len(blocks):
        _eliminate_alleles(linear, vector)
    _substitute(matrix, pivots[len(blocks)], unknowns, 0)
    for row in range(len(unknowns)):
        if row < of_cell:
            vector[row] = unknowns[row]
        for variable in range(of_cell, len(vector)):
            vector[variable] += response[row, variable] * unknowns[row]

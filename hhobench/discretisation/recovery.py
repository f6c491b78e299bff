"""What recovering the cell polynomials from the face unknowns shares, for any equation."""

from typing import NamedTuple

from hhobench.runtime.arrays import Floats, Indices
from hhobench.runtime.jit import inlined


class Polynomials(NamedTuple):
    """Coefficients, a row for each cell of a level."""

    cell: Floats  # of the monomials
    reconstruction: Floats
    gradient: Floats  # of the method's fields
    means: Floats  # the mean of each monomial over the cell


@inlined
def apply_to_faces(matrix: Floats, rows: int, faces: Indices, offsets: Indices, values: Floats) -> None:
    """Set column 0 of the first ``rows`` to the matrix times (λ, 1), where λ holds the ``values`` on these faces."""
    for i in range(rows):
        column, result = 0, 0.0
        for face in faces:
            for dof in range(offsets[face], offsets[face + 1]):
                result += matrix[i, column] * values[dof]
                column += 1
        matrix[i, 0] = result + matrix[i, column]

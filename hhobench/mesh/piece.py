"""How one rank's mesh lies in the whole one."""

from dataclasses import dataclass

from hhobench.runtime.arrays import Flags, Floats, Indices


@dataclass(frozen=True, eq=False)
class Piece:
    """A border face lies between a cell of this piece and one of another. Its second cell is -1, as on the boundary."""

    cells: Indices  # the number of each in the whole mesh, ascending
    n_cells: int  # of the whole mesh
    border: Indices  # the faces, by neighbour, and in the same order as there
    neighbours: Indices  # (border,): the rank beyond each
    turned: Flags  # (border,): whether its normal is the opposite of that in the whole mesh
    box: Floats  # (2, d): the lower and upper corners of the whole mesh
    rounding: Floats  # its `node_rounding`

"""Prolongation to Robin faces.

A coarse cell's polynomial does not vanish where a large Robin coefficient α holds u near zero, and α makes that
costly. So the value on a Robin face is scaled by t / (t + α), with t the conductance of its cell. That leaves a
Neumann face as it is, and gives a Dirichlet face nothing.
"""

from dataclasses import replace

import numpy as np

from hhobench.equations.interface import Equation
from hhobench.geometry.level import Level
from hhobench.multigrid.transfer import Transfer
from hhobench.runtime.arrays import take_lists


def scaled_on_robin_faces(transfer: Transfer, fine: Level, equation: Equation) -> Transfer:
    """``equation`` is that of the ``fine`` level."""
    absorption = equation.absorption(fine)
    if absorption is None or not len(faces := np.flatnonzero(absorption.faces)):
        return transfer
    cells = fine.face_cells[faces, 0]
    conductances = (
        np.einsum("caa->c", equation.strengths[cells]) * fine.areas[faces] ** 2 / fine.volumes[cells]
    )
    offsets, entries = take_lists(transfer.averaging.starts, faces)
    values = transfer.averaging.values.copy()
    values[entries] *= np.repeat(conductances / (conductances + absorption.faces[faces]), np.diff(offsets))
    return Transfer(replace(transfer.averaging, values=values))

"""Each cell's part of the estimate."""

import numpy as np

from hhobench.equations.estimate.cell_terms import integrate_cells, local_energies
from hhobench.equations.estimate.face_terms import integrate_faces
from hhobench.equations.estimate.junctions import junction_energies
from hhobench.equations.estimate.strong_form import StrongForm
from hhobench.errors import InputError
from hhobench.geometry.level import Level
from hhobench.runtime.arrays import Floats

# The local problems have only one degree more than u, so they find only a part of the error.
_SAFETY = 3.0


def parts(level: Level, degree: int, form: StrongForm) -> Floats:
    terms = integrate_cells(level, degree, form)
    energies = local_energies(
        level, degree, form.stiffness, terms, *integrate_faces(level, degree, form, terms.flux)
    )
    return np.column_stack([energies, junction_energies(level, degree, form)])


def indicators(level: Level, degree: int, form: StrongForm) -> Floats:
    """For each cell of the level. ``degree`` is that of u."""
    if form.problem.point_loads is not None:
        raise InputError(
            "With point_sources the energy is infinite, so its error has no estimate.", "point_sources"
        )
    return _SAFETY * np.sqrt(parts(level, degree, form).sum(axis=1))

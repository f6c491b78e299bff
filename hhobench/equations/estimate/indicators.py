"""Each cell's part of the estimate."""

import numpy as np

from hhobench.equations.estimate.cell_terms import integrate_cells, local_energies
from hhobench.equations.estimate.face_terms import integrate_faces
from hhobench.equations.estimate.junctions import with_junctions
from hhobench.equations.estimate.oscillation import boundary_oscillation, source_oscillation
from hhobench.equations.estimate.strong_form import StrongForm
from hhobench.errors import InputError
from hhobench.geometry.level import Level
from hhobench.runtime.arrays import Floats

# The terms come to 0.4 to 2.5 times the error, and mostly to about 1. With this factor the estimate stays above it.
_SAFETY = 3.0


def indicators(level: Level, degree: int, form: StrongForm) -> Floats:
    """For each cell of the level. ``degree`` is that of u."""
    if form.problem.point_loads is not None:
        raise InputError(
            "With point_sources the energy is infinite, so its error has no estimate.", "point_sources"
        )
    terms = integrate_cells(level, degree, form)
    squares = local_energies(
        level, degree, form.stiffness, terms, *integrate_faces(level, degree, form, terms.flux)
    )
    squares += source_oscillation(level, degree, form, terms) + boundary_oscillation(level, degree, form)
    return _SAFETY * np.sqrt(with_junctions(level, degree, form, squares))

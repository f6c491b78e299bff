"""What can be spread over several ranks. Anything that is not listed here is solved on one, with a note."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from hhobench.errors import NotSpread
from hhobench.mesh.piece import Piece
from hhobench.parameters import PARAMETERS, PROBLEM_PARAMETERS, Case
from hhobench.problem.expressions.polynomials import CellPolynomial
from hhobench.problem.field_files import load_fields
from hhobench.runtime.user_code import is_reference

PETSC_PEERS = ("boomeramg", "boomeramg-full", "boomeramg-constants", "gamg")

# These may have any value but the user's own code.
_ANY_VALUE = (
    *("mesh", "geometry", "ranks", "degree", "method", "tau", "stabilisation", "stabilisation_scale"),
    *(
        "face_space",
        "cell_degree",
        "constants",
        "fields",
        "quantities",
        "solution",
        "source",
        "point_sources",
    ),
    *("dirichlet", "neumann", "diffusion", "reaction", "robin", "coefficients"),
    *("young", "poisson", "lame_mu", "lame_lambda", "plane", "thermal_strain", "viscosity", "pressure"),
    *("velocity", "density", "load", "formulation"),
    *("end_time", "time_steps", "time_scheme", "initial", "capacity"),
    *("preset", "levels", "coarse_space", "coarse_degree", "prolongation", "smoother", "drop_tolerance"),
    *("relaxation", "smoothing_steps", "damping", "cycle", "vertex_cycles", "precision", "krylov"),
    *("degree_coarsening", "rtol", "max_iterations"),
)
# These may have one of some values, besides their default. All other parameters must be left out.
_SOME_VALUES: dict[str, tuple[Any, ...]] = {
    "equation": ("elasticity", "stokes", "navier-stokes"),
    "agglomeration": ("auto", "aggressive", "blocks", "tiles", "linkage", "metis", "algebraic"),
    "coarse_operator": ("rediscretised",),
}


def check_spreadable(case: Case) -> None:
    """Raise `NotSpread` for the first parameter that prevents it."""
    for name in PARAMETERS:
        value = getattr(case, name)
        is_word = isinstance(value, str | int | float)
        if name in _ANY_VALUE and not (PARAMETERS[name].pluggable and is_reference(value)):
            continue
        if name in ("equation", "stabilisation") and is_reference(value):
            continue
        if value is not None and not (
            is_word and value in (getattr(Case, name), *_SOME_VALUES.get(name, ()))
        ):
            is_shown = is_word and (PARAMETERS[name].describe() or name == "solver")
            raise NotSpread(f"{name} = {value!r}" if is_shown else name)


def obstacle_in(case: Case) -> str:
    """What `check_spreadable` finds, or nothing."""
    try:
        check_spreadable(case)
    except NotSpread as obstacle:
        return str(obstacle)
    return ""


def is_spreadable(case: Case) -> bool:
    return case.ranks > 1 and not obstacle_in(case)


def note_on_one_rank(case: Case, obstacle: str = "") -> tuple[str, ...]:
    """For a case that one process has set up. PETSc starts ranks of its own."""
    if case.solver in PETSC_PEERS or (case.ranks == 1 and not obstacle):
        return ()
    return (
        f"The case was solved on one rank, because this cannot be spread: {obstacle or obstacle_in(case)}.",
    )


def _on_piece(raw: Any, name: str, piece: Piece) -> Any:
    """A value in which each array by cell has only the rows of this piece."""
    if hasattr(raw, "_as_polynomial") or isinstance(raw, CellPolynomial):
        raise NotSpread(f"a computed solution in {name}")
    if isinstance(raw, Mapping):
        return {key: _on_piece(value, name, piece) for key, value in raw.items()}
    if not isinstance(raw, list | tuple) and not getattr(raw, "ndim", 0):
        return raw
    if len(raw) <= 3:  # A vector or a tensor.
        return (
            type(raw)(_on_piece(each, name, piece) for each in raw) if isinstance(raw, list | tuple) else raw
        )
    try:
        values = np.asanyarray(raw)
    except ValueError:
        values = np.empty(0)
    if len(values) != piece.n_cells or values.dtype.kind not in "biuf":
        raise NotSpread(f"a list in {name} that is no array by cell")
    return values[piece.cells]


def case_on_piece(case: Case, mesh: Any) -> Case:
    """The case with this piece for its mesh."""
    values = {name: getattr(case, name) for name in PROBLEM_PARAMETERS if not PARAMETERS[name].describe()}
    values["fields"] = None if case.fields is None else load_fields(case.fields)
    return replace(
        case, mesh=mesh, **{name: _on_piece(raw, name, mesh.piece) for name, raw in values.items()}
    )

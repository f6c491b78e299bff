"""PETSc's CG or GMRES, preconditioned by hypre's BoomerAMG: on the full matrix, or on the faces' constants."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import partial
from typing import Any

from hhobench.solvers.peers import petsc
from hhobench.solvers.peers.peer import Peer, Settings, has_high_contrast, is_convective
from hhobench.solvers.peers.system import LinearSystem, Solve

# Approximate ideal restriction, for a matrix in which convection leads.
_AIR: Settings = {
    "restriction_type": 1,
    "numfunctions": 1,
    "strong_threshold": 0.25,
    "strongthresholdR": 0.05,
    "filterthresholdR": 0.0,
    "Adroptol": 1e-4,
    "Adroptype": 1,
    "coarsen_type": "HMIS",
    "interp_type": "ext+i",
    "P_max": 2,
    "max_row_sum": 1.0,
    "relax_type_down": "l1-Gauss-Seidel",
    "relax_type_up": "backward-l1-Gauss-Seidel",
}


def _full_settings(system: LinearSystem) -> Settings:
    return dict(_AIR) if is_convective(system) else _classical_settings(system)


def _classical_settings(system: LinearSystem) -> Settings:
    return {
        "numfunctions": None,  # the block size
        "nodal_coarsen": 0,
        "strong_threshold": 0.5,
        "agg_nl": 1,
        "max_row_sum": 0.9 if system.block_size == 1 and has_high_contrast(system) else 0.5,
        "coarsen_type": "HMIS",
        "interp_type": "ext+i",
        "P_max": 4,
        "agg_num_paths": 2,
        "relax_type_down": "l1-Gauss-Seidel",
        "relax_type_up": "backward-l1-Gauss-Seidel",
        "no_CF": True,
    }


def _constants_settings(system: LinearSystem) -> Settings:
    return _classical_settings(system) | {
        "strong_threshold": 0.25,
        "max_row_sum": 0.9,
        "sweeps": ("symmetric", "symmetric"),
    }


def _components(system: LinearSystem) -> int:
    return 1 if system.near_null.ndim == 1 else system.dimension


def _faster_settings(system: LinearSystem) -> Settings:
    """Across thin cells the faces' higher modes are as smooth as their constants, and need coarse levels too."""
    has_higher_modes = len(system.rhs) > _components(system) * (len(petsc.face_offsets(system)) - 1)
    on_constants = has_higher_modes and not has_high_contrast(system) and not is_convective(system)
    return _constants_settings(system) if on_constants else _full_settings(system)


def _two_levels(system: LinearSystem, before: str, after: str) -> Settings:
    """PCMG's options for one Gauss-Seidel sweep on each side of the correction."""
    options: Settings = {"pc_type": "mg", "components": _components(system), "pc_mg_distinct_smoothup": True}
    for prefix, direction in (("mg_levels_", before), ("mg_levels_up_", after)):
        sweep = {
            "ksp_type": "richardson",
            "ksp_max_it": 1,
            "pc_type": "sor",
            f"pc_sor_local_{direction}": True,
        }
        options |= {prefix + name: value for name, value in sweep.items()}
    return options | {"mg_coarse_ksp_type": "preonly"}


def _prepare(
    system: LinearSystem, sweeps: tuple[str, str] | None = None, **settings: Any
) -> AbstractContextManager[Solve]:
    """With ``sweeps``, BoomerAMG gets only the Galerkin matrix of the faces' constants."""
    options = {f"pc_hypre_boomeramg_{name}": value for name, value in settings.items() if value is not None}
    options["pc_type"] = "hypre"
    if sweeps:
        options = _two_levels(system, *sweeps) | {f"mg_coarse_{name}": each for name, each in options.items()}
    return petsc.prepare(petsc.require(needs_hypre=True), "boomeramg", system, options)


def _peer(settings: Callable[[LinearSystem], Settings]) -> Peer:
    return Peer(
        _prepare,
        settings,
        load=partial(petsc.require, needs_hypre=True),
        version=partial(petsc.version, needs_hypre=True),
        install=petsc.INSTALL,
    )


PEER, FULL, ON_CONSTANTS = _peer(_faster_settings), _peer(_full_settings), _peer(_constants_settings)

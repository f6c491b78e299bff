"""PETSc's CG or GMRES, preconditioned by its smoothed aggregation, GAMG."""

from contextlib import AbstractContextManager
from typing import Any

from hhobench.solvers.peers import petsc
from hhobench.solvers.peers.peer import Peer, Settings, has_high_contrast
from hhobench.solvers.peers.system import LinearSystem, Solve


def _tuned_settings(system: LinearSystem) -> Settings:
    high_contrast = has_high_contrast(system)
    settings = {
        "pc_gamg_threshold": 0.03 if high_contrast else -1,
        "pc_gamg_aggressive_coarsening": int(
            not high_contrast and (system.dimension == 3 or system.block_size == 1)
        ),
        "mg_levels_ksp_type": "richardson",
        "mg_levels_pc_type": "sor",
        "mg_levels_ksp_max_it": 1,
        "pc_gamg_agg_nsmooths": 1,
        "pc_gamg_esteig_ksp_max_it": 5,
        "all_modes": False,
    }
    if system.near_null.ndim == 1 or high_contrast:
        return settings
    chebyshev = {
        "mg_levels_ksp_type": "chebyshev",
        "mg_levels_pc_type": "pbjacobi",
        "mg_levels_ksp_max_it": 2,
    }
    cheaper = chebyshev if system.dimension == 2 else {"pc_gamg_agg_nsmooths": 0}
    return settings | cheaper | {"pc_gamg_aggressive_coarsening": 1}


def _prepare(system: LinearSystem, **settings: Any) -> AbstractContextManager[Solve]:
    return petsc.prepare(petsc.require(), "gamg", system, {"pc_type": "gamg", **settings})


PEER = Peer(
    _prepare,
    _tuned_settings,
    load=petsc.require,
    version=petsc.version,
    install=petsc.INSTALL,
)

"""Each peer's fastest settings, as found by benchmarks/targets/peer_settings.py."""

from typing import Any

import numpy as np

from hhobench.solvers.peers.system import LinearSystem

Settings = dict[str, Any]


def _dissection_pays(system: LinearSystem) -> bool:
    """Nested dissection costs more than minimum degree, and wins it back only in large factorisations."""
    return system.dimension == 3 or len(system.rhs) > 450_000


def _is_rough(system: LinearSystem) -> bool:
    """Whether the diagonal spans over two decades, as it does with a rough K or thin cells."""
    low, high = np.percentile(system.matrix.diagonal()[:: system.block_size], [5, 95])
    return bool(high > 100 * low)


def _scipy(system: LinearSystem) -> Settings:
    return {"permc_spec": "MMD_AT_PLUS_A", "relax": 1, "panel_size": 10}


def _cholmod(system: LinearSystem) -> Settings:
    return {"ordering_method": "nesdis" if _dissection_pays(system) else "amd", "mode": "supernodal"}


def _pardiso(system: LinearSystem) -> Settings:
    return {"ordering": 2 if _dissection_pays(system) else 0, "two_level": 0, "blocks": 0}


def _pyamg(system: LinearSystem) -> Settings:
    return {
        "method": "smoothed_aggregation",
        "blocks": False,
        "all_modes": False,
        "presmoother": ("gauss_seidel", {"sweep": "forward"}),
        "postsmoother": ("gauss_seidel", {"sweep": "backward"}),
        "smooth": "jacobi",
        "strength": ("symmetric", {"theta": 0.08 if system.dimension == 2 and _is_rough(system) else 0.02}),
        "improve_candidates": None,
    }


def _boomeramg(system: LinearSystem) -> Settings:
    return {
        "numfunctions": None,  # the block size
        "nodal_coarsen": 0,
        "strong_threshold": 0.5,
        "agg_nl": 1,
        "max_row_sum": 0.9 if system.block_size == 1 and _is_rough(system) else 0.5,
        "coarsen_type": "HMIS",
        "interp_type": "ext+i",
        "P_max": 4,
        "agg_num_paths": 2,
        "relax_type_down": "l1-Gauss-Seidel",
        "relax_type_up": "backward-l1-Gauss-Seidel",
        "no_CF": True,
    }


def _gamg(system: LinearSystem) -> Settings:
    rough = _is_rough(system)
    return {
        "pc_gamg_threshold": 0.03 if rough else -1,
        "pc_gamg_aggressive_coarsening": int(not rough and (system.dimension == 3 or system.block_size == 1)),
        "mg_levels_ksp_type": "richardson",
        "mg_levels_pc_type": "sor",
        "mg_levels_ksp_max_it": 1,
        "pc_gamg_agg_nsmooths": 1,
        "pc_gamg_esteig_ksp_max_it": 5,
        "all_modes": False,
    }


_TUNED = {
    "scipy": _scipy,
    "cholmod": _cholmod,
    "pardiso": _pardiso,
    "pyamg": _pyamg,
    "boomeramg": _boomeramg,
    "gamg": _gamg,
}


def tuned(peer: str, system: LinearSystem) -> Settings:
    return _TUNED[peer](system)

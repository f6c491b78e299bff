"""SuperLU, through SciPy."""

from functools import partial
from importlib import import_module
from typing import Any

from hhobench.linalg.mixed import quasi_definite
from hhobench.solvers.peers.direct import factorise_and_solve
from hhobench.solvers.peers.peer import Peer, Settings, installed_versions
from hhobench.solvers.peers.system import Answer, LinearSystem


def _tuned_settings(system: LinearSystem) -> Settings:
    return {"permc_spec": "MMD_AT_PLUS_A", "relax": 1, "panel_size": 10}


def _solve(system: LinearSystem, **settings: Any) -> Answer:
    from scipy.sparse.linalg import splu

    matrix = quasi_definite(system.matrix, system.pressures).tocsc()
    symmetric = {"diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True}}
    return factorise_and_solve(system, lambda: splu(matrix, **symmetric, **settings).solve)


PEER = Peer(
    _solve,
    _tuned_settings,
    load=partial(import_module, "scipy.sparse.linalg"),
    version=partial(installed_versions, "scipy"),
    install="pip install scipy",
    is_direct=True,
)

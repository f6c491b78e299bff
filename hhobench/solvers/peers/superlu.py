"""SuperLU, through SciPy."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from importlib import import_module
from typing import Any

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.linalg import spilu, splu

from hhobench.runtime import clock
from hhobench.runtime.arrays import Floats
from hhobench.solvers.peers.direct import factorised
from hhobench.solvers.peers.peer import Peer, Settings, installed_versions
from hhobench.solvers.peers.saddle_order import equilibrated, safe_order
from hhobench.solvers.peers.system import LinearSystem, Solve

# A symmetric order without pivoting is far sparser. Merging small supernodes, as SuperLU does unless `relax` is 1, can
# double the factors.
SUPERLU_SETTINGS = {"permc_spec": "MMD_AT_PLUS_A", "relax": 1, "panel_size": 10}
_NO_PIVOTING = {"diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True}}


def superlu_inverse(
    matrix: csr_array,
    pressures: int,
    **changes: Any,
) -> Callable[[Floats], Floats]:
    """The function that solves with the matrix.

    Its symmetric part is positive definite, or else a saddle point whose last unknowns are ``pressures``. That must be
    scaled and permuted, which is not timed.
    """
    settings: dict[str, Any] = SUPERLU_SETTINGS | _NO_PIVOTING | changes
    if not pressures:
        factors = splu(matrix.T, **settings)
        return partial(factors.solve, trans="T")
    with clock.paused():
        scaled, scales = equilibrated(matrix, pressures)
        # SciPy gives SuperLU's order only with factors. Those of a diagonal matrix with this pattern cost little.
        pattern = csr_array((np.zeros(scaled.nnz), scaled.indices, scaled.indptr), shape=scaled.shape)
        pattern.setdiag(1.0)
    ranks = spilu(pattern.T, drop_tol=1.0, fill_factor=1, **settings).perm_c
    with clock.paused():
        order = safe_order(scaled, pressures, ranks)
        permuted, places = scaled[order].tocsc()[:, order], np.argsort(order)
    del scaled, pattern
    factors = splu(permuted, **settings | {"permc_spec": "NATURAL"})
    return lambda rhs: scales * factors.solve((scales * rhs)[order])[places]


def _tuned_settings(system: LinearSystem) -> Settings:
    return dict(SUPERLU_SETTINGS)


@contextmanager
def _prepare(system: LinearSystem, **settings: Any) -> Iterator[Solve]:
    yield factorised(system, lambda: superlu_inverse(system.matrix, system.pressures, **settings))


PEER = Peer(
    _prepare,
    _tuned_settings,
    load=partial(import_module, "scipy.sparse.linalg"),
    version=partial(installed_versions, "scipy"),
    install="pip install scipy",
    is_direct=True,
)

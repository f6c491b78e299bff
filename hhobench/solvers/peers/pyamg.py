"""PyAMG as a preconditioner of conjugate gradients, or of GMRES."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from importlib import import_module
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, gmres

from hhobench.runtime import clock
from hhobench.runtime.arrays import Floats
from hhobench.solvers.peers.peer import Peer, Settings, has_high_contrast, installed_versions, is_convective
from hhobench.solvers.peers.restarts import solve_with_restarts
from hhobench.solvers.peers.system import Answer, LinearSystem, Solve

_RESTART = 60
_Map = Callable[[Floats], Floats]


def _conjugate_gradients(
    matrix: Any, precondition: _Map, residual: Floats, reduction: float, limit: int, history: list[float]
) -> Floats:
    """PyAMG's own recomputes its residual every few steps, so it would never stop at the round-off floor."""
    found, direction, previous = np.zeros_like(residual), np.zeros_like(residual), np.inf
    target = reduction * np.linalg.norm(residual)
    for _ in range(limit):
        preconditioned = precondition(residual)
        product = float(residual @ preconditioned)
        direction = preconditioned + product / previous * direction
        image, previous = matrix @ direction, product
        length = product / (direction @ image)
        found += length * direction
        residual = residual - length * image
        history.append(float(np.linalg.norm(residual)))
        if not history[-1] > target:
            break
    return found


def _gmres(
    matrix: Any, precondition: _Map, residual: Floats, reduction: float, limit: int, history: list[float]
) -> Floats:
    """Preconditioned on the right, so that its residual is the true one."""
    product = LinearOperator(matrix.shape, lambda x: matrix @ precondition(x), dtype=float)
    size = float(np.linalg.norm(residual))
    found, _ = gmres(
        product,
        residual,
        rtol=reduction,
        restart=_RESTART,
        maxiter=limit,
        callback=lambda share: history.append(share * size),
        callback_type="legacy",
    )
    return precondition(found)


def _tuned_settings(system: LinearSystem) -> Settings:
    if is_convective(system):
        restriction = "air", {"theta": 0.05, "degree": 1}
        return {"method": "air", "blocks": True, "all_modes": False, "restrict": restriction}
    return {
        "method": "smoothed_aggregation",
        "blocks": system.near_null.ndim > 1,
        "all_modes": False,
        "presmoother": ("gauss_seidel", {"sweep": "forward"}),
        "postsmoother": ("gauss_seidel", {"sweep": "backward"}),
        "smooth": "jacobi",
        "strength": (
            "symmetric",
            {"theta": 0.08 if system.dimension == 2 and has_high_contrast(system) else 0.02},
        ),
        "improve_candidates": None,
    }


@contextmanager
def _prepare(
    system: LinearSystem, method: str, blocks: bool, all_modes: bool, **settings: Any
) -> Iterator[Solve]:
    """``blocks`` aggregates whole faces, and ``all_modes`` keeps their higher modes on the coarse levels."""
    import pyamg as library

    size = system.block_size
    matrix = system.matrix.copy()  # PyAMG attaches its estimates to the matrix, and may reorder it
    if blocks and size > 1:
        matrix = sparse.bsr_array(matrix, blocksize=(size, size))
    scaling, left, coarsened = None, None, matrix
    if method == "ruge_stuben":
        # Classical AMG takes the vector of ones for the near-null vector, and this scaling makes it so.
        lengths = np.linalg.norm(system.near_null.reshape(-1, size), axis=1)
        scaling = np.repeat(np.where(lengths > 0, lengths, 1.0), size)
        coarsened = sparse.csr_array(system.matrix * scaling * scaling[:, None])
        settings = {name: settings[name] for name in ("presmoother", "postsmoother")}
    elif method == "air":  # Its authors multiply the rows by the inverses of the diagonal blocks.
        blocks_inverses = library.util.utils.get_block_diag(matrix, size, inv_flag=True)
        rows = np.arange(len(blocks_inverses) + 1, dtype=np.int32)
        left = sparse.bsr_array((blocks_inverses, rows[:-1], rows))
        coarsened = sparse.csr_array(left @ matrix)
        coarsened.eliminate_zeros()
    elif system.near_null.ndim > 1:
        settings["B"] = system.near_null.copy()
    else:
        settings["B"] = np.tile(np.eye(size)[:, : size if all_modes else 1], (len(system.rhs) // size, 1))
        settings["B"][:, 0] = system.near_null
    start = clock.now()
    with warnings.catch_warnings(), _seeded():
        warnings.filterwarnings("ignore", "Having less target vectors")
        hierarchy = getattr(library, f"{method}_solver")(
            coarsened, max_coarse=300, coarse_solver="splu", **settings
        )
    setup_seconds = clock.now() - start
    preconditioner = hierarchy.aspreconditioner()

    def precondition(residual: Floats) -> Floats:
        if scaling is not None:
            return scaling * (preconditioner @ (scaling * residual))
        return preconditioner @ (residual if left is None else left @ residual)

    def solve(rhs: Floats, rtol: float) -> Answer:
        start, history = clock.now(), [float(np.linalg.norm(rhs))]

        def correct(residual: Floats, reduction: float) -> Floats | None:
            if len(history) > system.max_iterations:
                return None
            limit = system.max_iterations + 1 - len(history)
            iterate = _conjugate_gradients if system.symmetric else _gmres
            return iterate(matrix, precondition, residual, reduction, limit, history)

        solution = solve_with_restarts(replace(system, rhs=rhs, rtol=rtol), correct)
        solved = clock.now()
        relative = tuple((np.array(history) / history[0]).tolist())
        return Answer(solution, len(history) - 1, setup_seconds, solved - start, relative)

    yield solve


@contextmanager
def _seeded() -> Iterator[None]:
    """Seed NumPy's global generator, from which PyAMG estimates spectral radii, so that runs are repeatable."""
    state = np.random.get_state()
    np.random.seed(0)
    try:
        yield
    finally:
        np.random.set_state(state)


PEER = Peer(
    _prepare,
    _tuned_settings,
    load=partial(import_module, "pyamg"),
    version=partial(installed_versions, "pyamg", "scipy"),
    install="pip install pyamg",
)

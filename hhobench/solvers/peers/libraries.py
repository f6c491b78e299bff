"""Where each peer comes from, and the conditions that all of them run under."""

from collections.abc import Callable
from importlib import import_module, metadata
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from hhobench.errors import NotApplicable
from hhobench.runtime import clock
from hhobench.solvers.peers import aggregation, direct, petsc
from hhobench.solvers.peers.settings import Settings, tuned
from hhobench.solvers.peers.system import Answer, LinearSystem


class _Peer(NamedTuple):
    solve: Callable[..., Answer]
    install: str
    module: str = ""  # empty for PETSc, which runs in a process of its own
    distributions: tuple[str, ...] = ()


_PETSC = "apt-get install python3-petsc4py-real (or: conda install -c conda-forge petsc4py)"
_CHOLMOD = (
    "apt-get install libsuitesparse-dev libopenblas0 && "
    "CPPFLAGS=-I/usr/include/suitesparse pip install 'scikit-sparse<0.5'"
)
_PEERS = {
    "scipy": _Peer(direct.superlu, "pip install scipy", "scipy.sparse.linalg", ("scipy",)),
    "pyamg": _Peer(aggregation.pyamg, "pip install pyamg", "pyamg", ("pyamg", "scipy")),
    "pardiso": _Peer(direct.pardiso, "pip install pypardiso", "pypardiso", ("pypardiso", "mkl")),
    "cholmod": _Peer(direct.cholmod, _CHOLMOD, "sksparse.cholmod", ("scikit-sparse",)),
    "boomeramg": _Peer(petsc.boomeramg, _PETSC),
    "gamg": _Peer(petsc.gamg, _PETSC),
}


def version_of(name: str) -> str:
    if not _PEERS[name].module:
        found = petsc.installation(name)
        return found.version if found else "not installed"
    versions = [
        f"{wanted} {found.version}"
        for wanted in _PEERS[name].distributions
        for found in list(metadata.distributions(name=wanted))[:1]
    ]
    return ", ".join(versions) or "not installed"


def run(name: str, system: LinearSystem, settings: Settings | None = None) -> Answer:
    peer = _PEERS[name]
    try:
        with clock.paused():
            if not (import_module(peer.module) if peer.module else petsc.installation(name)):
                raise ImportError("no PETSc that has it was found")
    except (ImportError, OSError) as error:
        raise NotApplicable(
            f"solver {name!r} cannot be loaded ({error}). Install it with: {peer.install}"
        ) from None
    if not system.rhs.any():
        return Answer(
            np.zeros(len(system.rhs)), None if peer.solve.__module__ == direct.__name__ else 0, 0.0, 0.0
        )
    with threadpool_limits(system.threads):
        return peer.solve(system, **(settings or tuned(name, system)))

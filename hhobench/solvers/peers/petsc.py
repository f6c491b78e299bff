"""Running a PETSc solver, through `petsc_program.py` in separate processes.

Separate processes are needed because a system's PETSc is often built for another Python and another NumPy, and is
parallel only through MPI.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hhobench.solvers.peers.system import Answer, LinearSystem

INSTALL = "apt-get install python3-petsc4py-real (or: conda install -c conda-forge petsc4py)"
_PROGRAM = Path(__file__).with_name("petsc_program.py")
_SYSTEM_PYTHON = "/usr/bin/python3"
_LEAST_ROWS_PER_PROCESS = 5000  # With fewer, PETSc's processes spend their time waiting for each other.


class Installation(NamedTuple):
    python: str
    version: str
    has_hypre: bool


def require(needs_hypre: bool = False) -> Installation:
    """The PETSc to use. Raises ImportError if there is none."""
    found = _find(needs_hypre)
    if found is None:
        raise ImportError("no PETSc that has it was found")
    return found


def version(needs_hypre: bool = False) -> str:
    found = _find(needs_hypre)
    return found.version if found else "not installed"


def _find(needs_hypre: bool) -> Installation | None:
    """The first Python with a suitable PETSc: the one the user chose, or else this one, then the system's."""
    chosen = os.environ.get("HHOBENCH_PETSC_PYTHON")
    for python in [chosen] if chosen else [sys.executable, _SYSTEM_PYTHON]:
        found = _probe(python)
        if found and (found.has_hypre or not needs_hypre):
            return found
    return None


@cache
def _probe(python: str) -> Installation | None:
    try:
        return Installation(python, **json.loads(_run([python, str(_PROGRAM)]).splitlines()[-1]))
    except (OSError, RuntimeError):
        return None


def solve(installation: Installation, peer: str, system: LinearSystem, options: dict[str, Any]) -> Answer:
    """Solve with CG and these PETSc options. The system goes through files in a temporary folder."""
    processes = max(1, min(system.threads, len(system.rhs) // _LEAST_ROWS_PER_PROCESS))
    launcher = shutil.which("mpiexec")
    notes = []
    if processes < system.threads or (processes > 1 and not launcher):
        cause = "the system is small" if launcher or processes == 1 else "mpiexec was not found"
        processes = processes if launcher else 1
        notes.append(f"{peer} ran on {processes} of the {system.threads} cores asked for: {cause}.")
    request = {
        "block_size": int(system.block_size),
        "rtol": float(system.rtol),
        "highest_floor": float(system.highest_floor),
        "max_iterations": int(system.max_iterations),
        "processes": processes,
        "options": options,
    }
    matrix = system.matrix
    arrays = {"indptr": matrix.indptr, "indices": matrix.indices, "data": matrix.data}
    with tempfile.TemporaryDirectory(prefix="hhobench-") as name:
        folder = Path(name)
        for stem, array in {**arrays, "rhs": system.rhs, "near_null": system.near_null}.items():
            np.save(folder / f"{stem}.npy", array)
        (folder / "request.json").write_text(json.dumps(request))
        prefix = [str(launcher), "-n", str(processes)] if processes > 1 else []
        _run([*prefix, installation.python, str(_PROGRAM), name])
        reply = json.loads((folder / "reply.json").read_text())
        solution = np.load(folder / "solution.npy")
    history = tuple(reply["history"])
    return Answer(solution, reply["iterations"], reply["setup"], reply["solve"], history, tuple(notes))


def _run(command: list[str]) -> str:
    environment = {
        "OMPI_MCA_btl": "self,vader",  # Open MPI: one machine, so shared memory and no network
        "OMPI_MCA_ess_singleton_isolated": "1",
        "OMPI_MCA_rmaps_base_oversubscribe": "1",  # it counts cores, not hardware threads
        "OMPI_MCA_hwloc_base_binding_policy": "none",
        **os.environ,
        "OMP_NUM_THREADS": "1",
        "OPENBLAS_NUM_THREADS": "1",
        "PYTHONSAFEPATH": "1",  # or petsc4py would import this file as the package petsc
    }
    if _SYSTEM_PYTHON in command and sys.executable != _SYSTEM_PYTHON:
        # Debian keeps petsc4py off the path, and our own path may hold another NumPy.
        homes = Path("/usr/lib/petscdir").glob("*/*-real/lib/python3/dist-packages")
        environment["PYTHONPATH"] = os.pathsep.join(map(str, homes))
    if hasattr(os, "geteuid") and os.geteuid() == 0:  # as in most containers
        environment |= {"OMPI_ALLOW_RUN_AS_ROOT": "1", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1"}
    done = subprocess.run(
        command, env=environment, stdin=subprocess.DEVNULL, capture_output=True, text=True, errors="replace"
    )
    if done.returncode:
        raise RuntimeError(f"PETSc stopped with status {done.returncode}: {done.stderr.strip()[-1500:]}")
    return done.stdout

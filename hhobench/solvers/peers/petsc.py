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
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hhobench.errors import RanksDied
from hhobench.runtime.arrays import Floats, Indices
from hhobench.runtime.launch import launch_environment
from hhobench.runtime.pipes import survive_broken_pipes
from hhobench.solvers.peers.system import Answer, LinearSystem, Solve

INSTALL = "apt-get install python3-petsc4py-real (or: conda install -c conda-forge petsc4py)"
_PROGRAM = Path(__file__).with_name("petsc_program.py")
_SYSTEM_PYTHON = "/usr/bin/python3"
_REPLY = "hhobench reply: "  # starts the program's own lines, among whatever PETSc and MPI print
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
        with _running([python, str(_PROGRAM)]) as ask:
            return Installation(python, **ask())
    except (OSError, RuntimeError):
        return None


def face_offsets(system: LinearSystem) -> Indices:
    if system.face_offsets is None:
        return np.arange(0, len(system.rhs) + 1, system.block_size)
    return system.face_offsets


@contextmanager
def prepare(
    installation: Installation, peer: str, system: LinearSystem, options: dict[str, Any]
) -> Iterator[Solve]:
    """Solves by CG, or else GMRES, with these PETSc options. The arrays go through files in a temporary folder."""
    launcher = _launcher(installation.python)
    processes, notes = _processes(peer, system, launcher)
    request = {
        "block_size": int(system.block_size),
        "highest_floor": float(system.highest_floor),
        "max_iterations": int(system.max_iterations),
        "symmetric": bool(system.symmetric),
        "options": options,
    }
    matrix = system.matrix
    arrays = {"indptr": matrix.indptr, "indices": matrix.indices, "data": matrix.data}
    arrays |= {"near_null": system.near_null, "face_offsets": face_offsets(system)}
    with tempfile.TemporaryDirectory(prefix="hhobench-") as name:
        folder = Path(name)
        for stem, array in arrays.items():
            np.save(folder / f"{stem}.npy", array)
        prefix = [str(launcher), "-n", str(processes)] if processes > 1 else []
        with _running([*prefix, installation.python, str(_PROGRAM), name, str(processes)]) as ask:

            def solve(rhs: Floats, rtol: float) -> Answer:
                np.save(folder / "rhs.npy", rhs)
                (folder / "request.json").write_text(json.dumps({**request, "rtol": float(rtol)}))
                reply = ask()
                solution, history = np.load(folder / "solution.npy"), tuple(reply["history"])
                return Answer(
                    solution,
                    len(history) - 1,
                    reply["setup"],
                    reply["solve"],
                    history,
                    notes,
                    min(processes, system.ranks),
                )

            yield solve


def _processes(peer: str, system: LinearSystem, launcher: str | None) -> tuple[int, tuple[str, ...]]:
    """One for each of the case's ranks. With one rank, they take the place of its threads."""
    if (asked := system.ranks) > 1:
        most, notes = len(face_offsets(system)) - 1, [f"One process assembled the system for {peer}'s ranks."]
    else:
        asked, most, notes = system.threads, len(system.rhs) // _LEAST_ROWS_PER_PROCESS, []
    processes = max(1, min(asked, most))
    if processes < asked or (processes > 1 and not launcher):
        cause = "the system is small" if launcher or processes == 1 else "mpiexec was not found"
        processes = processes if launcher else 1
        notes.append(f"{peer} ran on {processes} of the {asked} cores asked for: {cause}.")
    return processes, tuple(notes)


def _launcher(python: str) -> str | None:
    """The mpiexec of the system's Python or a conda environment, since that on the PATH may be of another MPI."""
    programs = Path(python).parent
    has_own = python == _SYSTEM_PYTHON or (programs.parent / "conda-meta").is_dir()
    return (has_own and shutil.which("mpiexec", path=programs)) or shutil.which("mpiexec")


def _environment(command: list[str]) -> dict[str, str]:
    # Without this, petsc4py would import this file as the package petsc.
    environment = launch_environment() | {"PYTHONSAFEPATH": "1"}
    if _SYSTEM_PYTHON in command and sys.executable != _SYSTEM_PYTHON:
        # Debian keeps petsc4py off the path, and our own path may hold another NumPy.
        homes = Path("/usr/lib/petscdir").glob("*/*-real/lib/python3/dist-packages")
        environment["PYTHONPATH"] = os.pathsep.join(map(str, homes))
    return environment


@contextmanager
def _running(command: list[str]) -> Iterator[Callable[[], dict[str, Any]]]:
    """Run the program. The value is a function that sends it a line, and returns its reply."""
    survive_broken_pipes()
    with tempfile.TemporaryFile("w+", errors="replace") as errors:
        child = subprocess.Popen(
            command,
            env=_environment(command),
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=errors,
            text=True,
            errors="replace",
        )

        def ask() -> dict[str, Any]:
            assert child.stdin is not None
            assert child.stdout is not None
            with suppress(BrokenPipeError):  # The program has stopped, and its own message says why.
                os.write(child.stdin.fileno(), b"\n")
            for line in child.stdout:
                if _REPLY in line:
                    return dict(json.loads(line.partition(_REPLY)[2]))
            status = child.wait()
            errors.seek(0)
            text = "\n".join(dict.fromkeys(errors.read().strip().splitlines()))  # Each process says the same.
            raise RanksDied(f"PETSc stopped with status {status}: {text[-1500:]}")

        try:
            yield ask
        except BaseException:
            child.terminate()
            raise
        finally:
            child.communicate()  # The end of its input tells the program to stop.

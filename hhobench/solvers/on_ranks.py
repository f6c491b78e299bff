"""One case on the ranks of an MPI communicator. Each rank runs the steps of one process on its piece of the mesh."""

import re
import socket
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from hhobench.errors import InputError, NotSpread
from hhobench.mesh.generators.pieces import family_piece, is_made_in_pieces
from hhobench.mesh.load import load_mesh
from hhobench.mesh.mesh import Mesh
from hhobench.mesh.pieces import split
from hhobench.mesh.spec import parse_family
from hhobench.multigrid.outline import Outline, family_outline
from hhobench.parameters import Case
from hhobench.runtime.clock import timed
from hhobench.runtime.launch import announcing_failure
from hhobench.runtime.memory import machine_memory
from hhobench.runtime.ranks import (
    alone,
    deliver,
    from_all,
    from_first,
    on_first,
    rank,
    rank_count,
    stacked,
    total,
    using_ranks,
)
from hhobench.solvers.checks import check_case
from hhobench.solvers.estimates import MemoryLimit, estimate
from hhobench.solvers.result import Result
from hhobench.solvers.setting_up import set_up
from hhobench.solvers.solver import Solver
from hhobench.solvers.spreadable import case_on_piece, check_spreadable, note_on_one_rank
from hhobench.solvers.steps import measured

ReadPiece = Callable[[int], Mesh | None]
ReadWhole = Callable[[], Mesh]
Keep = Callable[[Solver, Result], None]


def _is_on_all_ranks(mesh: Mesh) -> bool:
    """Each rank of a user's script makes its own mesh, and a mesher might not repeat itself."""
    arrays = mesh.points, mesh.face_nodes, mesh.face_cells
    sums = stacked([[zlib.crc32(np.ascontiguousarray(each).data) for each in arrays]])
    return bool((sums == sums[0]).all())


def _own_piece(case: Case, whole: ReadWhole, memory: MemoryLimit) -> Mesh | None:
    family = parse_family(case.mesh) if isinstance(case.mesh, str) else None
    if family:
        memory.check(case, family_outline(family))
    if family and is_made_in_pieces(family, rank_count()):
        return family_piece(family, rank(), rank_count())
    pieces, ranks = [], rank_count()
    if isinstance(case.mesh, Mesh) and _is_on_all_ranks(case.mesh):
        return next(iter(split(whole(), ranks, only=rank())), None)
    if rank() == 0:
        with alone():
            pieces = split(whole(), ranks)
    return deliver(dict(enumerate(pieces))).get(0)


@contextmanager
def _naming_cells_of(mesh: Mesh) -> Iterator[None]:
    """A message numbers the cells as the whole mesh does."""
    try:
        yield
    except InputError as error:
        numbers = mesh.piece.cells if mesh.piece else range(mesh.n_cells)
        error.args = (re.sub(r"(?<=\b[Cc]ell )\d+\b", lambda at: str(numbers[int(at[0])]), str(error)),)
        raise


def _solve(
    case: Case, threads: int | None, memory: MemoryLimit, keep: Keep | None, seconds: float = 0.0
) -> Result:
    solver = set_up(case, threads, memory)
    solver.seconds["mesh"] += seconds
    result = solver.solve()
    if result.status != "converged" and case.leaves_method_open and rank_count() > 1:
        whole = Outline(case.mesh.dimension, result.cells[:1], (total(len(case.mesh.face_cells)),))
        # One rank may switch to a factorisation.
        if from_first(estimate(case, whole).memory < machine_memory()):
            raise NotSpread("a problem on which the multigrid does not converge")
    if result.solution is not None:
        result.solution._leave_ranks()
    notes = (note for each in from_all(result.notes) for note in each)
    result = replace(result, notes=tuple(dict.fromkeys(notes)), seconds=from_first(result.seconds))
    result = replace(result, ranks=max(result.ranks, rank_count()))
    if keep:
        keep(solver, result)
    return result


def solve_alone(
    case: Case, threads: int | None, memory: MemoryLimit, keep: Keep | None, obstacle: str = ""
) -> Result:
    """The case in this process, with a note on why it is not spread."""
    result = measured(_solve(case, threads, memory, keep), case.refinements > 0)
    return replace(result, notes=result.notes + note_on_one_rank(case, obstacle))


def _spread(
    case: Case, read: ReadPiece | None, whole: ReadWhole, threads: int, limit: Any, keep: Keep | None
) -> Result | None:
    check_spreadable(case)
    memory, seconds = MemoryLimit.of(limit), dict[str, float]()
    if not memory.is_given:
        memory = replace(memory, size=memory.size // from_all(host := socket.gethostname()).count(host))
    with timed(seconds, "mesh"):
        mesh = read(rank()) if read else _own_piece(case, whole, memory)
    working, ranks = total(int(mesh is not None)), rank_count()
    with on_first(working):
        if mesh is None:
            return None
        with _naming_cells_of(mesh):
            case = case_on_piece(case, mesh) if mesh.piece else replace(case, mesh=mesh)
            result = _solve(case, threads, memory, keep, seconds["mesh"])
    note = f"The mesh is so small that {ranks - working} of the {ranks} ranks had no cells."
    return replace(result, notes=result.notes + (note,) * (working < ranks))


def _for_all(result: Result | None) -> Result:
    """Rank 0's result, with this rank's solution."""
    first: Any = from_first(result and replace(result, solution=None))
    return replace(first, solution=result and result.solution)


def solve_on(
    communicator: Any,
    case: Case,
    *,
    piece: ReadPiece | None = None,
    whole: ReadWhole | None = None,
    threads: int | None = None,
    memory_limit: str | int | None = None,
    keep: Keep | None = None,
) -> Result:
    """Every rank calls this with the same case, and gets the same result or the same exception.

    The result's solution is that on the rank's own piece, which ``piece(rank)`` reads if it is given. ``keep`` is
    called on each rank that has one, while the ranks are still joined. ``threads`` and ``memory_limit`` are per rank.
    If the whole mesh is needed, rank 0 calls ``whole`` for it.
    """
    threads, whole = threads or 1, whole or partial(load_mesh, case.mesh, case.geometry or "curved")
    if communicator.Get_size() == 1:
        return _solve(case, threads, MemoryLimit.of(memory_limit), keep)
    try:
        with using_ranks(communicator), announcing_failure():
            case = case if piece else check_case(case)  # The mesh's file may be on another machine.
            return _for_all(_spread(case, piece, whole, threads, memory_limit, keep))
    except NotSpread as error:
        obstacle = str(error)
    with using_ranks(communicator):
        result = None
        if rank() == 0:
            with alone():
                case = replace(case, mesh=whole()) if piece else case
                result = solve_alone(case, threads, MemoryLimit.of(memory_limit), keep, obstacle)
        return _for_all(result)

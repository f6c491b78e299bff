"""Solving in this process: `solve` for one answer, `setup` for the parts and for more right-hand sides."""

from dataclasses import replace
from functools import reduce
from operator import matmul
from threading import Lock
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from hhobench.discretisation.scheme import Scheme
from hhobench.equations.diffusion.system import build_load, build_system
from hhobench.errors import InputError, suggest
from hhobench.linalg.vectors import magnitude
from hhobench.parameters import make_case
from hhobench.problem.boundary import neumann_faces
from hhobench.runtime.arrays import Floats, Indices
from hhobench.runtime.clock import timed
from hhobench.runtime.threads import using_threads
from hhobench.solvers.checks import check_case, check_on_mesh
from hhobench.solvers.prepared import DATA, Prepared, data_of
from hhobench.solvers.result import Result
from hhobench.solvers.steps import Step, outline_step, plan

if TYPE_CHECKING:
    from scipy.sparse import csr_array
    from scipy.sparse.linalg import LinearOperator


_SETUP_PARTS = {
    "survey": "agglomeration",
    "hierarchy": "agglomeration",
    "outline": "agglomeration",
    "operator": "coarse_operators",
    "cell_levels": "coarse_operators",
    "vertex_levels": "coarse_operators",
    "transfer": "transfers",
}


def _prepare(given: dict[str, Any]) -> tuple[Prepared, dict[str, float]]:
    """The prepared case, and the seconds that each part of it took."""
    case = check_case(make_case(given))
    built: dict[Step, Any] = {}
    seconds = dict.fromkeys(["mesh", "assemble", *_SETUP_PARTS.values()], 0.0)

    def build(step: Step) -> Any:
        if step not in built:
            inputs = [build(each) for each in step.inputs]
            with timed(seconds, _SETUP_PARTS.get(step.kind, step.phase)):
                built[step] = step.function(*inputs, **step.parameters)
        return built[step]

    source = outline_step(case)
    check_on_mesh(case, build(source.inputs[0]).dimension)
    work = plan(case, build(source), source)
    finest = work.operators[0]
    with timed(seconds, "assemble"):
        system = build_system(
            built[work.mesh], built[work.geometry], Scheme(**finest.parameters), data_of(case)
        )
    built[finest], built[work.load] = system
    parts = work.parts([build(step) for step in work.inputs])
    before = sum(seconds[part] for part in set(_SETUP_PARTS.values()))
    phases = {"mesh": seconds["mesh"], "assemble": seconds["assemble"], "setup": before}
    prepared = Prepared(case, work.settings, parts, phases)
    return prepared, seconds | {"smoothers": prepared.seconds["setup"] - before}


class Solver:
    """A problem with its hierarchy, operators and smoothers built. Level 1 is the finest. Made by `setup`."""

    def __init__(self, prepared: Prepared, seconds: dict[str, float], threads: int | None) -> None:
        # Of mesh, assemble, and the parts of the set-up: agglomeration, coarse_operators, transfers, smoothers.
        self.seconds = seconds
        self._prepared, self._threads = prepared, threads
        self._lock = Lock()  # The cycle has one set of work vectors.

    def __repr__(self) -> str:
        lines = [f"{'level':>5} {'cells':>10} {'unknowns':>10} {'entries':>12} {'degree':>6}"]
        prepared = self._prepared
        for number, (cells, matrix) in enumerate(zip(prepared.cells, prepared.matrices, strict=True), 1):
            degree = prepared.case.degree if number == 1 else prepared.settings.coarse_degree
            lines.append(f"{number:5} {cells:10} {matrix.shape[0]:10} {matrix.entries:12} {degree:6}")
        return "\n".join(lines)

    @property
    def levels(self) -> int:
        return self._prepared.n_levels

    @property
    def agglomerates(self) -> list[Indices]:
        """For each coarse level, the agglomerate of each cell of the mesh."""
        return self._prepared.agglomerates()()

    def _index(self, level: int, first: int) -> int:
        if level not in range(first, self.levels + 1):
            raise InputError(f"level must be from {first} to {self.levels}, not {level!r}.")
        return int(level) - 1

    def matrix(self, level: int = 1) -> "csr_array":
        """The level's matrix: condensed, on L²-orthonormal face unknowns, unless the level is algebraic."""
        return self._prepared.matrices[self._index(level, 1)].to_scipy()

    def prolongation(self, level: int = 2) -> "csr_array":
        """The prolongation from this level to the next finer one."""
        factors = self._prepared.prolongation_factors(self._index(level, 2))
        return reduce(matmul, (factor.to_scipy() for factor in factors))

    def rhs(self) -> Floats:
        """The right-hand side of the finest system."""
        return self._prepared.parts.load.rhs.copy()

    def _vector(self, values: ArrayLike) -> Floats:
        size = len(self._prepared.parts.load.rhs)
        vector = np.ravel(values)
        if len(vector) != size or vector.dtype.kind not in "biuf" or not np.isfinite(vector).all():
            raise InputError(f"A vector for this system needs {size} finite real entries.")
        return np.array(vector, np.float64)

    def preconditioner(self) -> "LinearOperator":
        """One cycle from a zero start, which approximates the inverse of `matrix`."""
        from scipy.sparse.linalg import LinearOperator

        cycle, size = self._prepared.preconditioner, len(self._prepared.parts.load.rhs)
        if cycle is None:
            raise InputError(f"Only the solver 'multigrid' has a cycle, not {self._prepared.case.solver!r}.")

        def apply(residual: ArrayLike) -> Floats:
            vector, out = self._vector(residual), np.empty(size)
            scale = magnitude(vector) or 1.0
            with self._lock, using_threads(self._threads):
                cycle(vector / scale, out)
            return out * scale

        return LinearOperator((size, size), matvec=apply, rmatvec=apply, dtype=np.float64)

    def solve(self, **data: Any) -> Result:
        """Solve the problem, or one with another ``solution``, ``source``, ``dirichlet`` or ``neumann``.

        Data that are not named stay as they were, and None removes one. Each face must keep its kind.
        """
        prepared, parts = self._prepared, self._prepared.parts
        for name in data.keys() - DATA:
            raise InputError(
                f"A set-up can be solved again with new data, but not {name!r}. {suggest(name, DATA)}"
            )
        with self._lock, using_threads(self._threads):
            if not data:
                return prepared.solve()
            old, new = prepared.case, replace(prepared.case, **data)
            check_on_mesh(new, parts.mesh.dimension)
            before, after = (
                neumann_faces(parts.mesh, dirichlet=case.dirichlet, neumann=case.neumann)
                for case in (old, new)
            )
            if not np.array_equal(before, after):
                raise InputError(
                    "These data move the Neumann boundary, which changes the matrix: call setup again."
                )
            seconds = {"mesh": 0.0, "setup": 0.0}
            with timed(seconds, "assemble"):
                load = build_load(parts.mesh, parts.finest, parts.operators[0], **data_of(new))
            return prepared.solve(load, data_of(new), **seconds)


def setup(mesh: Any, *, threads: int | None = None, **parameters: Any) -> Solver:
    """Build all that `solve` builds before it iterates."""
    with using_threads(threads):
        return Solver(*_prepare({"mesh": mesh, **parameters}), threads)


def solve(mesh: Any, *, threads: int | None = None, **parameters: Any) -> Result:
    """Solve one case in this process, on ``threads`` threads (by default, every core).

    ``mesh`` is a family such as ``"voronoi:100"``, a file or a `Mesh`. The keywords are a pipeline's keys.
    """
    return setup(mesh, threads=threads, **parameters).solve()

"""A standalone script that needs only NumPy and petsc4py. It runs directly or under mpiexec.

With no argument, it prints PETSc's version and whether it has hypre. Given a folder and the number of processes, it
sets up a solver for the matrix stored there. For each line on its input it then solves the folder's request, and writes
the solution beside it.
"""

import json
import sys
from collections.abc import Iterator
from pathlib import Path
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np
from petsc4py import PETSc

# First calls in a new process would show in the time of a system up to this size, so it is solved twice.
WARM_UP_ROWS = 20_000
RESTART = 60
REPLY = "hhobench reply: "


class System(NamedTuple):
    matrix: Any
    near_null: list[Any]
    face_offsets: Any  # of this process's faces, from 0


def in_hypre_format(matrix: Any) -> Any:
    """Otherwise BoomerAMG's set-up, which is timed, would convert the matrix."""
    converted = matrix.convert("hypre", PETSc.Mat())
    converted.setBlockSize(matrix.getBlockSize())  # It is lost, and gives BoomerAMG its number of functions.
    return converted


def inverse_blocks(matrix: Any) -> Any:
    """The inverse of the matrix's block diagonal."""
    size, (first, last) = matrix.getBlockSize(), matrix.getOwnershipRange()
    columns = (np.arange(first, last) // size * size)[:, None] + np.arange(size)
    rows = size * np.arange(last - first + 1)
    csr = (
        rows.astype(PETSc.IntType),
        columns.ravel().astype(PETSc.IntType),
        matrix.invertBlockDiagonal().ravel(),
    )
    return PETSc.Mat().createAIJ(matrix.getSizes(), bsize=size, csr=csr)


class Rescaled:
    """The preconditioner D M D, where M is BoomerAMG for D A D.

    Classical AMG takes the vector of ones for the near-null vector, and the diagonal D makes it so. The
    Krylov method still sees A, so its residual is the true one. For AIR, the rows of D A D are also multiplied by the
    inverses of its diagonal blocks, as that method's authors do with discontinuous elements.
    """

    def __init__(self, matrix: Any, near_null: Any, by_blocks: bool) -> None:
        self.scale = near_null.duplicate()
        constant = near_null.array.reshape(-1, matrix.getBlockSize())
        sizes = np.linalg.norm(constant, axis=1)
        self.scale.array = np.repeat(np.where(sizes > 0, sizes, 1.0), constant.shape[1])
        self.work = near_null.duplicate()
        scaled = matrix.copy()
        scaled.diagonalScale(self.scale, self.scale)
        self.left = inverse_blocks(scaled) if by_blocks else None
        if self.left:
            scaled = self.left.matMult(scaled)
        self.inner = PETSc.PC().create()
        self.inner.setOperators(in_hypre_format(scaled))
        self.inner.setFromOptions()

    def setUp(self, _pc: Any) -> None:
        self.inner.setUp()

    def apply(self, _pc: Any, residual: Any, correction: Any) -> None:
        self.work.pointwiseMult(self.scale, residual)
        if self.left:
            self.work.copy(correction)
            self.left.mult(correction, self.work)
        self.inner.apply(self.work, correction)
        correction.pointwiseMult(self.scale, correction)


def face_constants(system: System, components: int) -> Any:
    """The prolongation with a column for each face and component: the constant, or a translation, on that face."""
    sizes = np.diff(system.face_offsets)
    values = np.column_stack([mode.array_r for mode in system.near_null[:components]])
    count = len(sizes) * components
    first = PETSc.Vec().createMPI((count, None)).getOwnershipRange()[0]
    columns = first + components * np.repeat(np.arange(len(sizes)), sizes)[:, None] + np.arange(components)
    # The basis starts with the constant, so most other coefficients are round-off. They would slow the product.
    largest = np.maximum.reduceat(np.abs(values), system.face_offsets[:-1])
    kept = np.abs(values) > 1e-10 * np.repeat(largest, sizes, axis=0)
    rows = np.append(0, np.cumsum(kept.sum(axis=1)))
    csr = (rows.astype(PETSc.IntType), columns[kept].astype(PETSc.IntType), values[kept])
    shape = (system.matrix.getSizes()[0], (count, None))
    return PETSc.Mat().createAIJ(shape, bsize=(system.matrix.getBlockSize(), components), csr=csr)


def two_levels(preconditioner: Any, matrix: Any, prolongation: Any) -> float:
    """Make it a two-level PCMG. Returns the seconds of the Galerkin product, which is part of the set-up."""
    start = now()
    coarse = matrix.ptap(prolongation)
    seconds = now() - start
    preconditioner.setType("mg")
    preconditioner.setMGLevels(2)
    preconditioner.setMGInterpolation(1, prolongation)
    preconditioner.getMGCoarseSolve().setOperators(in_hypre_format(coarse))
    preconditioner.setFromOptions()
    return seconds


def read_system(folder: Path, block_size: int, symmetric: bool) -> System:
    """Each process takes consecutive faces."""
    names = ("indptr", "indices", "data", "near_null", "face_offsets")
    indptr, indices, data, near_null, offsets = (np.load(folder / f"{name}.npy", "r") for name in names)
    world, size = PETSc.COMM_WORLD, len(near_null)
    start, stop = ((len(offsets) - 1) * (world.rank + end) // world.size for end in (0, 1))
    first, last = int(offsets[start]), int(offsets[stop])
    entries = slice(indptr[first], indptr[last])
    rows = (indptr[first : last + 1] - indptr[first]).astype(PETSc.IntType)
    csr = (rows, indices[entries].astype(PETSc.IntType), np.array(data[entries]))
    matrix = PETSc.Mat().createAIJ(((last - first, size),) * 2, bsize=block_size, csr=csr)
    for fact in (PETSc.Mat.Option.SYMMETRIC, PETSc.Mat.Option.SPD, PETSc.Mat.Option.SYMMETRY_ETERNAL):
        matrix.setOption(fact, symmetric)
    modes = [distributed(matrix, column) for column in near_null.reshape(size, -1).T]
    return System(matrix, modes, offsets[start : stop + 1] - first)


def distributed(matrix: Any, values: Any) -> Any:
    vector = matrix.createVecRight()
    vector.array = values[slice(*matrix.getOwnershipRange())]
    return vector


def coarse_modes(near_null: list[Any], count: int) -> Any:
    """GAMG's near-null space, orthonormal: the rigid motions, or the constant and the faces' next basis functions."""
    modes = [mode.copy() for mode in near_null]
    for number in range(1, count if len(near_null) == 1 else 0):
        modes.append(near_null[0].copy())
        modes[-1].array = np.arange(modes[-1].local_size) % count == number
    for number, mode in enumerate(modes):
        for earlier in modes[:number]:
            mode.axpy(-mode.dot(earlier), earlier)
        mode.normalize()
    return PETSc.NullSpace().create(vectors=modes)


def now() -> float:
    PETSc.COMM_WORLD.barrier()
    return perf_counter()


def is_round_off(matrix: Any, solution: Any, residual: float) -> bool:
    pointers, columns, values = matrix.getValuesCSR()
    absolute = PETSc.Mat().createAIJ(matrix.getSizes(), csr=(pointers, columns, np.abs(values)))
    sizes, products = absolute.createVecs()
    sizes.array = np.abs(solution.array_r)
    absolute.mult(sizes, products)
    return bool(residual <= np.finfo(float).eps * products.norm())


def solve_with_restarts(krylov: Any, rhs: Any, request: dict[str, Any]) -> tuple[Any, list[float], float]:
    """The rule of `restarts.py`. Returns the solution, the relative residuals and the seconds."""
    matrix, limit, history = krylov.getOperators()[0], request["max_iterations"], [1.0]
    solution, correction, residual = rhs.duplicate(), rhs.duplicate(), rhs.copy()
    solution.zeroEntries()
    size = true_norm = rhs.norm()
    seconds = 0.0
    while len(history) <= limit:
        reduction = min(request["rtol"] * size / true_norm, 0.5)
        krylov.setTolerances(rtol=reduction, atol=0.0, divtol=1e30, max_it=limit + 1 - len(history))
        krylov.setConvergenceHistory(limit + 1, reset=True)
        start = now()
        krylov.solve(residual, correction)
        solution += correction
        matrix.mult(solution, residual)
        residual.aypx(-1.0, rhs)
        before, true_norm = true_norm, residual.norm()
        seconds += now() - start
        history += (krylov.getConvergenceHistory()[1:] / size).tolist()
        if not request["rtol"] * size < true_norm <= 0.7 * before:
            break
        if true_norm <= request["highest_floor"] * size and is_round_off(matrix, solution, true_norm):
            break
    return solution, history, seconds


def make_solver(system: System, request: dict[str, Any]) -> tuple[Any, float]:
    """The solver, and the seconds of its set-up."""
    (matrix, near_null, _), options, seconds = system, request["options"], 0.0
    krylov = PETSc.KSP().create()
    krylov.setOperators(matrix)
    krylov.setType("cg" if request["symmetric"] else "gmres")
    if not request["symmetric"]:
        krylov.setPCSide(PETSc.PC.Side.RIGHT)
        krylov.setGMRESRestart(RESTART)
    krylov.setNormType(PETSc.KSP.NormType.UNPRECONDITIONED)
    if options["pc_type"] == "hypre":
        krylov.pc.setType("python")
        krylov.pc.setPythonContext(
            Rescaled(matrix, near_null[0], "pc_hypre_boomeramg_restriction_type" in options)
        )
    elif options["pc_type"] == "mg":
        seconds = two_levels(krylov.pc, matrix, face_constants(system, options["components"]))
    else:
        matrix.setNearNullSpace(coarse_modes(near_null, request["block_size"] if options["all_modes"] else 1))
        krylov.pc.setFromOptions()
    start = now()
    krylov.setUp()
    return krylov, seconds + now() - start


def reply(**fields: Any) -> None:
    if PETSc.COMM_WORLD.rank == 0:
        print(f"\n{REPLY}{json.dumps(fields)}", flush=True)


def requests(folder: Path) -> Iterator[dict[str, Any]]:
    """The folder's request, once for each line of input. Only the first process gets that input."""
    path = folder / "request.json"
    while True:
        if PETSc.COMM_WORLD.rank == 0 and not sys.stdin.readline():
            path.unlink(missing_ok=True)
        PETSc.COMM_WORLD.barrier()
        if not path.exists():
            return
        yield json.loads(path.read_text())


def set_up(folder: Path, request: dict[str, Any]) -> tuple[Any, float]:
    """The solver, and the seconds of its set-up."""
    system = read_system(folder, request["block_size"], request["symmetric"])
    for name, value in request["options"].items():
        PETSc.Options()[name] = value
    if system.matrix.size[0] <= WARM_UP_ROWS:
        rhs = distributed(system.matrix, np.load(folder / "rhs.npy", "r"))
        solve_with_restarts(make_solver(system, request)[0], rhs, request)
    return make_solver(system, request)


def serve(folder: Path) -> None:
    krylov = None
    for request in requests(folder):
        if krylov is None:
            krylov, setup_seconds = set_up(folder, request)
        rhs = distributed(krylov.getOperators()[0], np.load(folder / "rhs.npy", "r"))
        solution, history, seconds = solve_with_restarts(krylov, rhs, request)
        gather, whole = PETSc.Scatter.toZero(solution)
        gather.scatter(solution, whole)
        if PETSc.COMM_WORLD.rank == 0:
            np.save(folder / "solution.npy", whole.array)
        reply(setup=setup_seconds, solve=seconds, history=history)


if __name__ == "__main__":
    if PETSc.ScalarType is not np.float64:
        sys.exit("This PETSc is not built for real numbers in double precision.")
    # Another MPI's launcher starts each process by itself, and all but the first would wait for input for ever.
    if len(sys.argv) > 2 and PETSc.COMM_WORLD.size != int(sys.argv[2]):
        sys.exit("The mpiexec on the PATH does not belong to this PETSc. Use one core, or put its own first.")
    if len(sys.argv) > 1:
        serve(Path(sys.argv[1]))
    else:
        version = "PETSc {}.{}.{}".format(*PETSc.Sys.getVersion())
        reply(version=version, has_hypre=PETSc.Sys.hasExternalPackage("hypre"))

"""What the tests of the numerical library share."""

import csv
from dataclasses import replace
from functools import cache
from itertools import permutations
from pathlib import Path

import numpy as np
from scipy.sparse.linalg import splu

from hhobench.discretisation.assembly import assemble_system
from hhobench.discretisation.data import project_data
from hhobench.discretisation.domain import build_geometry
from hhobench.discretisation.face_basis import face_offsets
from hhobench.equations.diffusion.problem import make_problem
from hhobench.equations.diffusion.solution import Solution
from hhobench.mesh.arrays import mesh_from_arrays
from hhobench.mesh.load import load_mesh
from hhobench.multigrid.hierarchy import build_hierarchy

REFERENCE = Path(__file__).parent / "reference"


def reference_rows(name, folder=REFERENCE):
    with (folder / name).open(newline="") as file:
        return list(csv.DictReader(file))


@cache
def shaken(spec, amount=0.15):
    """The family's mesh with every node moved a little, which warps its faces in 3D."""
    mesh = load_mesh(spec)
    spacing = mesh.n_cells ** (-1 / mesh.dimension)
    moves = np.random.default_rng(5).uniform(-amount, amount, mesh.points.shape) * spacing
    return replace(mesh, points=mesh.points + moves, family="")


def simplices(dimension, side):
    """The unit box's cubes, each cut into d! simplices round its diagonal."""
    shape = (side + 1,) * dimension
    corners = np.indices((side,) * dimension).reshape(dimension, -1, 1)
    paths = [
        np.cumsum(np.eye(dimension + 1, dimension, -1, int)[:, axes], axis=0).T
        for axes in map(list, permutations(range(dimension)))
    ]
    cells = np.concatenate([np.ravel_multi_index(corners + path[:, None], shape) for path in paths])
    return mesh_from_arrays(np.indices(shape).reshape(dimension, -1).T / side, cells)


def levels_of(mesh, agglomeration="auto", **problem):
    finest = build_geometry(mesh, **problem)
    return build_hierarchy(mesh, finest, agglomeration).levels(finest)


def errors_on(mesh, level, scheme, solution):
    """The errors of a direct solve on any level, agglomerated or not, that has one diffusion tensor."""
    d, offsets = level.dimension, face_offsets(level, scheme)
    diffusion = np.tile(level.diffusion[0, :d, :d], (mesh.n_cells, 1, 1))
    problem = make_problem(mesh, diffusion, solution=solution, source=None, dirichlet=None, neumann=None)
    data = project_data(level, scheme, offsets, problem)
    operator, rhs = assemble_system(level, scheme, offsets, data)
    matrix = operator.matrix.to_scipy().tocsc()
    unknowns = splu(matrix, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True}).solve(rhs)
    return Solution(mesh, level, operator, data, unknowns, list)._errors(problem)


def polynomial(dimension, degree):
    """A polynomial with every monomial up to this degree, of size about one on the unit box."""
    z = " - 0.2*z" if dimension == 3 else ""
    return f"(0.4 + 0.7*x - 0.5*y{z})^{degree} + (0.3 - 0.6*x - 0.3*y{z})^{degree}"


def dense(operator):
    """The matrix of a LinearOperator."""
    return np.column_stack([operator @ column for column in np.eye(operator.shape[1])])

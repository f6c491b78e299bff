"""The solutions that users give as parameters. Each is reduced to arrays, and then named and stored as an array is."""

from dataclasses import replace
from typing import Any

import numpy as np

from hhobench.equations.cellwise import CellwiseSolution
from hhobench.equations.transport.flows import Flow, as_flow
from hhobench.mesh.mesh import Mesh
from hhobench.problem.expressions.names import NO_NAMES
from hhobench.problem.expressions.polynomials import CellPolynomial
from hhobench.solvers.joined import JoinedSolution
from hhobench.solvers.problem_steps import bound
from hhobench.store.codec import encode
from hhobench.store.keys import digest
from hhobench.store.user_arrays import remembered, swapped

SOLUTIONS = (CellwiseSolution, JoinedSolution)
NAMED_BY_CONTENT = (np.ndarray, CellPolynomial, Flow)


def _named(value: CellPolynomial | Flow) -> Any:
    # The mesh is only compared with the case's, so its tags and the arrays of its file stay behind.
    mesh = value.mesh
    value = replace(
        value, mesh=Mesh(mesh.points, mesh.face_offsets, mesh.face_nodes, mesh.face_cells, mesh.n_cells)
    )
    return remembered(value, f"array-{digest(encode(value))}")


def with_storable_solutions(name: str, value: Any) -> Any:
    """One value of a parameter, in which each solution is what `solve` would take from it."""
    if name == "velocity" and isinstance(value, SOLUTIONS):
        bound({name: value}, NO_NAMES)  # This refuses a flow that was solved on several ranks.
        return _named(as_flow(value))
    return swapped(value, SOLUTIONS, lambda solution: _named(solution._as_polynomial()))

"""The finest level of a problem: its mesh with the coefficient and the kinds of boundary."""

from typing import Any

from hhobench.discretisation.geometry.finest import finest_level
from hhobench.discretisation.geometry.level import Level
from hhobench.discretisation.problem import cell_diffusion, neumann_faces
from hhobench.mesh.mesh import Mesh


def build_geometry(mesh: Mesh, diffusion: Any = None, dirichlet: Any = None, neumann: Any = None) -> Level:
    flags = neumann_faces(mesh, dirichlet=dirichlet, neumann=neumann)
    return finest_level(mesh, lambda centres: cell_diffusion(mesh, diffusion, centres), flags)

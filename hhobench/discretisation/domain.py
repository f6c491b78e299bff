"""The finest level of a problem: its mesh with the coefficient and the kinds of boundary."""

from typing import Any

from hhobench.equations.diffusion.coefficient import cell_diffusion
from hhobench.geometry.finest import finest_level
from hhobench.geometry.level import Level
from hhobench.mesh.mesh import Mesh
from hhobench.problem.boundary import neumann_faces


def build_geometry(mesh: Mesh, diffusion: Any = None, dirichlet: Any = None, neumann: Any = None) -> Level:
    flags = neumann_faces(mesh, dirichlet=dirichlet, neumann=neumann)
    return finest_level(mesh, lambda centres: cell_diffusion(mesh, diffusion, centres), flags)

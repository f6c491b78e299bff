"""A problem's data, projected on the bases of the cells and the faces."""

import numpy as np

from hhobench.discretisation.assembly import Data
from hhobench.discretisation.data import cell_moments, project_on_faces
from hhobench.discretisation.scheme import Scheme
from hhobench.equations.diffusion.problem import Problem
from hhobench.equations.diffusion.tables import cell_degree
from hhobench.geometry.level import Level
from hhobench.runtime.arrays import Indices


def project_data(
    level: Level, scheme: Scheme, offsets: Indices, problem: Problem, equal_order: bool = False
) -> Data:
    faces = np.zeros(offsets[-1])
    loaded = np.flatnonzero(problem.flux_faces[level.mesh_faces[: level.n_free]])
    project_on_faces(level, scheme, offsets, loaded, problem.flux, faces)
    dirichlet = np.arange(level.n_free, level.n_faces)
    project_on_faces(
        level, scheme, offsets, dirichlet, lambda x, _n, owners: problem.dirichlet(x, owners), faces
    )
    degree = cell_degree(scheme, equal_order)
    rule = degree if problem.has_cellwise_source else 2 * scheme.degree + 3
    return Data(cell_moments(level, problem.source, degree, rule), faces)

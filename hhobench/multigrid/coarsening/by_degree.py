"""Levels of lower degree on the finest mesh."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Any

from scipy.sparse import eye_array, kron

from hhobench.discretisation.assembly import FaceSpace, Operator
from hhobench.discretisation.face_rule import face_tables
from hhobench.discretisation.scheme import Scheme
from hhobench.geometry.level import Level
from hhobench.geometry.periodic import unpaired
from hhobench.linalg.conversion import from_scipy
from hhobench.multigrid.coarsening.averaging import averaging
from hhobench.multigrid.coarsening.geometric import CoarseLevel, of_model, rediscretised
from hhobench.multigrid.coarsening.interface import Start
from hhobench.multigrid.interface import LevelEquation
from hhobench.multigrid.settings import coarse_scheme
from hhobench.multigrid.transfer import Transfer
from hhobench.runtime.ranks import everywhere
from hhobench.runtime.steps import step


def build_degree_operator(finest: Level, equation: LevelEquation, model: bool, **scheme: Any) -> Operator:
    return rediscretised(finest, equation, Scheme(**scheme), model, equation.components)


def build_degree_transfer(finest: Level, equation: LevelEquation, space: FaceSpace, degree: int) -> Transfer:
    """To the face unknowns of ``space`` from those of a lower ``degree``.

    A flat face's basis is hierarchical, so this is the inclusion. The bases of bent faces are not nested, and a mesh
    that has any passes on its cells' polynomials, as agglomerates do.
    """
    if not everywhere(finest.flat):
        sides = finest.face_cells[: unpaired(finest).n_free]
        return Transfer(averaging(finest, equation, space, sides, finest, equation.strengths, degree + 1))
    high, low = (face_tables(Scheme(each), finest.dimension).n_flat for each in (space.scheme.degree, degree))
    rows = space.face_offsets[: finest.n_free + 1]
    inclusion = kron(eye_array(rows[-1] // high), eye_array(high, low), format="csr")
    matrix = from_scipy(inclusion, rows, rows // high * low)
    # Each side of a border adds half.
    matrix.values[matrix.starts[finest.n_free - len(finest.border)] :] /= 2
    return Transfer(matrix, is_whole=True)


def degree_levels(start: Start, degrees: Sequence[int]) -> list[CoarseLevel]:
    levels: list[CoarseLevel] = []
    inputs, model = (start.finest, start.equation), of_model(start)
    for degree in degrees:
        space = levels[-1].operator if levels else start.space
        scheme = replace(coarse_scheme(start.scheme, start.settings, model), degree=degree)
        transfer = step("transfer", build_degree_transfer, *inputs, space, degree=degree)
        operator = step("operator", build_degree_operator, *inputs, model=model, **asdict(scheme))
        levels.append(CoarseLevel(1, transfer, operator))
    return levels

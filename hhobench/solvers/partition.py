"""The steps that come before a spread case's ranks start. The rest of its work is theirs."""

from typing import NamedTuple

from hhobench.mesh.generators.pieces import is_made_in_pieces
from hhobench.mesh.pieces import split
from hhobench.mesh.spec import parse_family
from hhobench.multigrid.outline import Outline, family_outline, mesh_outline
from hhobench.parameters import Case
from hhobench.runtime.steps import Step
from hhobench.solvers.steps import mesh_step


class Partition(NamedTuple):
    mesh: Step  # the whole one
    outline: Step  # its sizes
    pieces: Step | None  # a list of meshes, by rank; None if each rank generates its own


def _outline_of_family(family: str) -> Outline:
    parsed = parse_family(family)
    assert parsed is not None
    return family_outline(parsed)


def partition_of(case: Case) -> Partition:
    mesh, family = mesh_step(case), parse_family(case.mesh)
    if family and is_made_in_pieces(family, case.ranks):
        return Partition(mesh, Step("outline", _outline_of_family, (), {"family": case.mesh}), None)
    pieces = Step("pieces", split, (mesh,), {"ranks": case.ranks}, "mesh")
    return Partition(mesh, Step("outline", mesh_outline, (mesh,), {}), pieces)

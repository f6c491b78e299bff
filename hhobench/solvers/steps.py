"""A case as a graph of steps. `solve` walks it in one process, and a sweep hands it to Dask.

The graph has two stages, because the hierarchy's `Outline` decides how many levels there are to assemble.
"""

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

from hhobench.discretisation.domain import build_geometry
from hhobench.discretisation.scheme import CONSTANT_FACES
from hhobench.equations.diffusion.system import build_load, build_operator
from hhobench.mesh.load import load_mesh
from hhobench.multigrid.auxiliary.levels import build_cell_levels, build_vertex_levels
from hhobench.multigrid.coarse_operator import build_coarse_operator
from hhobench.multigrid.hierarchy import build_hierarchy
from hhobench.multigrid.survey import build_survey
from hhobench.multigrid.transfer import build_transfer
from hhobench.parameters import Case, asks_for_agglomerates, asks_for_auxiliary_space
from hhobench.problem.boundary import is_all_dirichlet
from hhobench.solvers.checks import check_case, check_on_mesh
from hhobench.solvers.estimates import Estimate, estimate
from hhobench.solvers.outline import Outline, build_hierarchy_unless_hard, build_outline
from hhobench.solvers.prepared import Parts, Prepared, data_of
from hhobench.solvers.presets import Settings, agglomeration_of, automatic_levels, resolve, schemes_of
from hhobench.solvers.result import Result

__all__ = ["Estimate", "Outline", "Plan", "Step", "check_case", "estimate", "finish", "outline_step", "plan"]

# A coarsest level with more faces times (k + 1)^(d - 1) than this is solved by an inner multigrid. By dimension.
_LARGEST_DIRECT = {2: 150_000, 3: 15_000}


@dataclass(frozen=True, eq=False)
class Step:
    """The artefact ``function(*inputs, **parameters)``, whose time counts towards ``phase``."""

    kind: str
    function: Callable[..., Any]
    parameters: dict[str, Any]
    inputs: tuple["Step", ...]
    phase: str


@dataclass(frozen=True, eq=False)
class Plan:
    """What a solve needs. Levels past ``settings.levels`` serve the inner solve of the coarsest."""

    settings: Settings
    outline: Outline
    mesh: Step
    geometry: Step
    survey: Step
    load: Step
    operators: tuple[Step, ...]
    transfers: tuple[Step, ...]
    hierarchy: Step | None
    auxiliary: tuple[Step, ...]  # the cell space and then the vertex space, as far as they are used
    memory: int

    @property
    def inputs(self) -> tuple[Step, ...]:
        hierarchy = (self.hierarchy,) if self.hierarchy else ()
        return (
            self.mesh,
            self.geometry,
            self.survey,
            self.load,
            *self.operators,
            *self.transfers,
            *hierarchy,
            *self.auxiliary,
        )

    def matrix_sources(self, levels: int) -> tuple[Step, ...]:
        """The step that holds each level's matrix. One holds all the algebraic levels."""
        return self.operators + self.auxiliary[:1] * (levels - 1)

    def parts(self, artefacts: Sequence[Any]) -> Parts:
        """The artefacts of `inputs`, by name."""
        built = dict(zip(self.inputs, artefacts, strict=True))
        return Parts(
            mesh=built[self.mesh],
            finest=built[self.geometry],
            survey=built[self.survey],
            load=built[self.load],
            operators=[built[step] for step in self.operators],
            transfers=[built[step] for step in self.transfers],
            hierarchy=built[self.hierarchy] if self.hierarchy else None,
            auxiliary=[built[step] for step in self.auxiliary],
        )


def outline_step(case: Case) -> Step:
    mesh = Step("mesh", load_mesh, {"mesh": case.mesh}, (), "mesh")
    # One value on the whole boundary says nothing about the faces, so cases that differ in it share all else.
    plain = is_all_dirichlet(dirichlet=case.dirichlet, neumann=case.neumann)
    kinds = {
        "diffusion": case.diffusion,
        "dirichlet": None if plain else case.dirichlet,
        "neumann": case.neumann,
    }
    geometry = Step("geometry", build_geometry, kinds, (mesh,), "mesh")
    inputs: tuple[Step, ...] = mesh, geometry, Step("survey", build_survey, {}, (geometry,), "setup")
    if case.solver == "multigrid" and asks_for_agglomerates(case):
        method = {"agglomeration": agglomeration_of(case)}
        inputs += (Step("hierarchy", build_hierarchy, method, (mesh, geometry), "setup"),)
    elif case.solver == "multigrid" and not asks_for_auxiliary_space(case):
        inputs += (Step("hierarchy", build_hierarchy_unless_hard, {}, inputs, "setup"),)
    return Step("outline", build_outline, {}, inputs, "setup")


def plan(case: Case, outline: Outline, source: Step | None = None) -> Plan:
    """``source`` is the case's `outline_step`, for a caller that knows steps by their identity."""
    check_on_mesh(case, outline.dimension)
    mesh, geometry, survey, *hierarchy = (source or outline_step(case)).inputs
    settings = resolve(case, outline)
    finest, coarse = schemes_of(case, settings)
    agglomerated, d = 1 if settings.algebraic else settings.levels or 1, outline.dimension
    depth = agglomerated
    if depth > 1 and outline.faces[depth - 1] * (coarse.degree + 1) ** (d - 1) > _LARGEST_DIRECT[d]:
        depth = max(depth, automatic_levels(outline))

    shared = geometry, *hierarchy
    operators, transfers = [Step("operator", build_operator, asdict(finest), (geometry,), "assemble")], []
    for level in range(1, depth):
        coarse = coarse if level < agglomerated else CONSTANT_FACES
        target = {"level": level, "degree": coarse.degree, "constant": coarse == CONSTANT_FACES}
        transfers.append(Step("transfer", build_transfer, target, (*shared, operators[-1]), "setup"))
        operators.append(
            Step("operator", build_coarse_operator, {"level": level + 1, **asdict(coarse)}, shared, "setup")
        )
    auxiliary, fine = [], (geometry, operators[0])
    if settings.algebraic and settings.levels != 1:
        auxiliary.append(
            Step(
                "cell_levels", build_cell_levels, {"degree": settings.coarse_degree}, (*fine, survey), "setup"
            )
        )
        if settings.coarse_space == "cell-vertex":
            auxiliary.append(Step("vertex_levels", build_vertex_levels, {}, fine, "setup"))
    return Plan(
        settings=settings,
        outline=outline,
        mesh=mesh,
        geometry=geometry,
        survey=survey,
        load=Step("load", build_load, data_of(case), (mesh, geometry, operators[0]), "assemble"),
        operators=tuple(operators),
        transfers=tuple(transfers),
        hierarchy=hierarchy[0] if hierarchy and not settings.algebraic else None,
        auxiliary=tuple(auxiliary),
        memory=estimate(case, d, outline.cells[0], outline.faces[0], settings.smoother).memory,
    )


def finish(case: Case, plan: Plan, artefacts: Sequence[Any], seconds: dict[str, float]) -> Result:
    """Solve, given the artefacts of ``plan.inputs`` and the time that they took."""
    return replace(Prepared(case, plan.settings, plan.parts(artefacts), seconds).solve(), solution=None)

"""An approximate answer to the finest system, with all that can be measured on it."""

import copy
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from hhobench.discretisation.assembly import Load, Operator
from hhobench.discretisation.cell_equations import CellEquations, CellGroup
from hhobench.discretisation.compensated import Unknowns
from hhobench.equations.boundary_sums import sums_by_tag, sums_by_tag_and_species
from hhobench.equations.interface import Equation, Values
from hhobench.equations.quantities import measure_quantities, of_fields
from hhobench.equations.strong_forms import strong_form
from hhobench.linalg.stopping import round_off_sizes
from hhobench.mesh.mesh import Mesh
from hhobench.problem.data import keeping_problem
from hhobench.runtime.arrays import Floats, Indices
from hhobench.runtime.ranks import is_spread

WITH_ERRORS = "with errors"  # an entry of the `Values`: whether to compare with an exact solution
_SAMPLE = 200  # cells, spread over the mesh, in which a quick check compares the fluxes


class Work(NamedTuple):
    iterations: int = 0
    seconds: float = 0.0

    def plus(self, other: "Work") -> "Work":
        return Work(self.iterations + other.iterations, self.seconds + other.seconds)


class Correction(NamedTuple):
    step: Floats
    work: Work = Work()
    has_converged: bool = False  # if the solver has confirmed that


# ``correct(load, factor)`` reduces the residual of that load by the factor, or gives None if it cannot.
Correct = Callable[[Floats, float], Correction | None]


@dataclass(frozen=True, eq=False)
class DiscreteProblem:
    """The finest system with one load."""

    mesh: Mesh
    equation: Equation
    operator: Operator
    load: Load
    values: Values
    agglomerates: Callable[[], list[Indices]]
    cells: CellEquations
    group: CellGroup  # the cells whose tractions are computed
    is_checked: bool  # whether the answer will be checked, and refined if need be
    by_cells: bool = False  # whether the group is all the cells, and residuals come from them

    @cached_property
    def root_areas(self) -> Floats:
        """A face's coefficients over this have the size of its values."""
        return np.repeat(np.sqrt(self.cells.level.areas), np.diff(self.operator.face_offsets))

    @cached_property
    def output_values(self) -> Values:
        """Several answers are compared with the exact solution, which is derived once for all."""
        if not self.values.get(WITH_ERRORS, True):  # As if the data were given, with no exact solution.
            return {**self.values, "solution": None, "source": 0}
        return keeping_problem(self.values)

    def with_all_cells(self) -> "DiscreteProblem":
        group = self.group
        if len(group.numbering.cells) < self.cells.level.n_cells:
            group = CellGroup(self.cells, np.arange(self.cells.level.n_cells))
        return replace(self, cells=self.cells.with_exact_constants(), group=group, by_cells=True)


def watched_cells(mesh: Mesh, cells: CellEquations, is_checked: bool) -> CellGroup:
    count = cells.level.n_cells
    chosen = np.linspace(0, count - 1, _SAMPLE if is_checked else 0).astype(np.int64)
    return CellGroup(cells, np.union1d(chosen, cells.output_cells() if mesh.face_tags else chosen))


@dataclass(frozen=True, eq=False)
class Measured:
    """Everything is computed on first use."""

    problem: DiscreteProblem
    unknowns: Unknowns
    work: Work = Work()  # that of the corrections in it  # noqa: RUF009 (it is a tuple)

    def plus(self, correction: Correction) -> "Measured":
        step = self.problem.cells.normalised(correction.step)
        keeps_digits = self.problem.by_cells
        unknowns = self.unknowns.plus(step) if keeps_digits else Unknowns(self.unknowns.leading + step)
        return Measured(self.problem, unknowns, self.work.plus(correction.work))

    def perturbed(self) -> "Measured":
        """The same unknowns, in equations with round-off added."""
        return replace(self, problem=replace(self.problem, cells=self.problem.cells.perturbed()))

    def with_improved_fluxes(self) -> "Measured":
        """With the fluxes that an answer gets if it is not checked. An equation may improve those cheaply."""
        unchecked = replace(self, problem=replace(self.problem, is_checked=False)).solution
        if unchecked._flux_values is unchecked._values:
            return self
        kept = {"quantities": self.quantities, "_own_outputs": self._own_outputs}
        other, solution = replace(self), copy.copy(self.solution)
        solution._flux_values = unchecked._flux_values
        vars(other).update(kept, solution=solution)
        return other

    @cached_property
    def solution(self) -> Any:
        problem = self.problem
        system = None if problem.is_checked else (problem.operator, problem.load)
        solution = problem.equation.solution(
            problem.mesh, problem.cells, self.unknowns, problem.agglomerates, system
        )
        solution._strong_form = partial(strong_form, problem.equation, problem.values)
        return solution

    @cached_property
    def tractions(self) -> Floats:
        return self.problem.cells.tractions(self.problem.group, self.solution._flux_values)

    @cached_property
    def residual(self) -> Floats:
        problem = self.problem
        if problem.by_cells:
            return problem.cells.residual(problem.group, self.solution._values, self.tractions)
        rhs = problem.load.rhs
        return problem.operator.system.multiply(self.unknowns.leading, np.empty_like(rhs), -1.0, rhs)

    @cached_property
    def noise(self) -> Floats:
        """A load that acts like the round-off in the `residual`.

        For the matrix it is ε |A| |x| with the signs of x: all entries rounded one way, as on a mesh of equal cells.
        """
        if self.problem.by_cells:
            return self.perturbed().residual - self.residual
        x = self.unknowns.leading
        return np.sign(x) * round_off_sizes(self.problem.operator.system, x)

    @cached_property
    def by_tag(self) -> dict[str, tuple[dict[str, Any], dict[str, float]]]:
        """For each output on the boundary, its sums by tag, and the sizes of the terms that cancel in those."""
        mesh = self.problem.mesh
        if not mesh.face_tags:
            return {}
        found = self.solution._on_boundary(self.problem.group.numbering, self.tractions)
        sums = sums_by_tag if self.problem.cells.species is None else sums_by_tag_and_species
        return {name: (sums(mesh, values), sums(mesh, sizes)) for name, (values, sizes) in found.items()}

    @cached_property
    def quantities(self) -> dict[str, float]:
        asked, solution = self.problem.values.get("quantities"), self.solution
        cells, named = self.problem.cells, of_fields(asked)
        if asked and is_spread():  # A point is evaluated on one rank, and this needs them all.
            _ = solution._coefficients_of_u
        if named:
            _ = (
                self._own_outputs
            )  # This gives the solution its coefficients and any exact solution, for its fields.
        if cells.species is None or asked is None:
            return measure_quantities(cells.level, solution._degree, solution, asked)
        plain = {name: each for name, each in asked.items() if name not in named}
        return {
            f"{name}_{a}": value
            for a in range(cells.components)
            for name, value in measure_quantities(
                cells.level, solution._degree, partial(solution._one_species, a), plain
            ).items()
        } | measure_quantities(cells.level, solution._degree, solution, {name: asked[name] for name in named})

    @cached_property
    def _own_outputs(self) -> dict[str, Any]:
        problem = self.problem
        return problem.equation.outputs(
            problem.mesh, problem.cells.level, self.solution, problem.output_values
        )

    @property
    def errors(self) -> dict[str, float]:
        """Against the exact solution, if there is one."""
        return errors_in(self._own_outputs)

    @property
    def outputs(self) -> dict[str, Any]:
        """The fields of a result."""
        sums = {name: values for name, (values, _) in self.by_tag.items()}
        return sums | {"quantities": self.quantities} | self._own_outputs


def errors_in(outputs: dict[str, Any]) -> dict[str, float]:
    return {name: value for name, value in outputs.items() if name.startswith("error_") and value is not None}

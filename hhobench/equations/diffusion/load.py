"""The right-hand side of the finest system."""

from dataclasses import dataclass

import numpy as np

from hhobench.discretisation.assembly import Load, Operator
from hhobench.discretisation.face_mass import add_face_mass
from hhobench.discretisation.floating import floating_parts
from hhobench.discretisation.periodic import Identification
from hhobench.equations.diffusion.absorption import constants_on
from hhobench.equations.diffusion.assembly import assemble
from hhobench.equations.diffusion.balance import check_compatible, take_out_base
from hhobench.equations.diffusion.local import Coefficients
from hhobench.equations.diffusion.problem import DiffusionProblem
from hhobench.equations.diffusion.projection import project_data
from hhobench.equations.diffusion.terms import Terms, integrate_terms, robin_faces, robin_lifting
from hhobench.errors import InputError
from hhobench.geometry.border import border_of
from hhobench.geometry.level import Level
from hhobench.runtime.arrays import Floats
from hhobench.runtime.ranks import anywhere


@dataclass(frozen=True, eq=False)
class DiffusionLoad(Load):
    """A load with the fields of `Terms`."""

    reaction_moments: Floats
    diffusion_moments: Floats
    robin_moments: Floats
    base: Floats
    robin_lifting: Floats


def terms_of(load: Load | None) -> Terms:
    return (
        Terms(*(getattr(load, name) for name in Terms._fields))
        if isinstance(load, DiffusionLoad)
        else Terms()
    )


def assemble_load(
    level: Level, coefficients: Coefficients, robin: Floats, operator: Operator, problem: DiffusionProblem
) -> tuple[Operator, Load]:
    """The operator, and the load. The same pass fills the operator's matrix, unless it has a load already.

    ``robin`` is the mean coefficient of each face, or empty.
    """
    first = operator.load is None
    data, notes, error = project_data(
        level, operator.scheme, operator.face_offsets, problem, coefficients.equal_order
    )
    terms, parts = integrate_terms(level, coefficients, operator, problem), floating_parts(level)
    if not first and not terms.same_matrix(terms_of(operator.load)):
        raise InputError("These data change a coefficient, and with it the matrix: call setup again.")
    terms, data, doubts = take_out_base(level, coefficients.diffusion, operator, problem, terms, data, parts)
    rhs = assemble(level, terms.complete(coefficients), operator, data, operator.matrix if first else None)
    pairs = Identification(level, operator)
    rhs, operator = pairs.folded(rhs), pairs.operator(operator) if first else operator
    if len(terms.robin_moments):
        if first:
            add_face_mass(level, operator, robin_faces(level, problem), problem.boundary.robin_coefficient)
        lifting = robin_lifting(level, coefficients, robin, operator, data)
        if len(lifting):
            terms, rhs = terms._replace(robin_lifting=lifting), rhs - operator.matrix @ lifting

    notes, undetermined = problem.notes + notes + doubts, terms.undetermined(level, operator, parts)
    if anywhere(undetermined):
        if problem.exact is None:
            check_compatible(level, operator, problem, data, undetermined, error)
        notes += ("Where no Dirichlet boundary fixes the solution, it is the one with zero mean.",)
    if border := border_of(level, operator.face_offsets):
        border.add(rhs)
    if not np.isfinite(rhs).all():
        raise InputError("The right-hand side overflows: scale the data, the coefficient or the mesh.")
    # A load that is nearly all constant is left with round-off, whose own constant part the second pass removes.
    constants = constants_on(level, operator, undetermined)
    rhs = constants.project(constants.project(rhs))
    load = DiffusionLoad(rhs, data, notes, *terms) if any(map(len, terms)) else Load(rhs, data, notes)
    return operator, load

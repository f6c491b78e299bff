"""The steps of a case that the capacity adds or changes. ``shift`` is σ, and ``is_timed`` says that t is the time."""

from dataclasses import replace
from typing import Any

from hhobench.discretisation.assembly import FaceSpace, Operator
from hhobench.discretisation.border import check_bases
from hhobench.equations.forms.equation import FormEquation
from hhobench.equations.interface import Values
from hhobench.equations.transient.assembly import stage_operator
from hhobench.equations.transient.capacity import Capacity, with_storage
from hhobench.geometry.level import Level
from hhobench.mesh.mesh import Mesh
from hhobench.problem.expressions.names import names_on
from hhobench.runtime.ranks import is_spread
from hhobench.solvers.problem_steps import Constants, Fields, bound


def build_stage_equation(
    mesh: Mesh,
    finest: Level,
    steady: Any,
    fields: Fields = None,
    *,
    values: Values,
    shift: float,
    constants: Constants = None,
) -> Any:
    capacity = Capacity(mesh, finest, steady, bound(values, names_on(mesh, fields, constants)))
    return with_storage(steady, finest, shift * capacity.means())


def build_stage_operator(
    mesh: Mesh,
    finest: Level,
    steady: Any,
    space: FaceSpace,
    fields: Fields = None,
    *,
    values: Values,
    shift: float,
    is_timed: bool,
    constants: Constants = None,
) -> Operator:
    if is_spread():
        check_bases(finest, space.scheme)
    # A form that reads t would otherwise get one time for all.
    if is_timed and isinstance(steady, FormEquation):
        steady = replace(
            steady, constants={name: value for name, value in steady.constants.items() if name != "t"}
        )
    return stage_operator(
        mesh, finest, steady, space, bound(values, names_on(mesh, fields, constants)), shift
    )

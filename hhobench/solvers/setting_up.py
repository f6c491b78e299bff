"""Evaluating the steps of a case in this process, up to its solver."""

from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from typing import Any

from hhobench.equations.table import EQUATIONS
from hhobench.mesh.load import load_mesh
from hhobench.mesh.spec import parse_family
from hhobench.multigrid.outline import family_outline, mesh_outline
from hhobench.multigrid.settings import choose_settings
from hhobench.parameters import Case, make_case
from hhobench.problem.expressions.names import names_on, read_constants
from hhobench.problem.field_files import load_fields
from hhobench.runtime.clock import timed
from hhobench.runtime.memory import using_memory
from hhobench.runtime.second_compiler import if_anything_compiles
from hhobench.runtime.steps import Evaluation, Step
from hhobench.runtime.threads import thread_count, using_threads
from hhobench.solvers.checks import check_case, check_on_mesh
from hhobench.solvers.estimates import MemoryLimit, refined_outline
from hhobench.solvers.solver import Solver
from hhobench.solvers.steps import plan

# The entry of `Solver.seconds` that each kind of step in the set-up counts towards.
_SETUP_PARTS = {
    **dict.fromkeys(("survey", "hierarchy", "factor_plan", "outline"), "agglomeration"),
    **dict.fromkeys(("operator", "cell_levels", "vertex_levels", "aggregate_levels"), "coarse_operators"),
    "transfer": "transfers",
}


def _compile_ahead(equation: str, degree: int) -> None:
    """The second process's part of a first run."""
    mesh = load_mesh("cartesian2d:2")
    if compile_kernels := EQUATIONS[equation].compile_ahead:
        compile_kernels(mesh, degree)
    # By now the first process has compiled all that this needs before the fluxes and the errors.
    case = make_case({"mesh": mesh, "equation": equation, "degree": degree, "solver": "scipy"})
    set_up(case, 1, MemoryLimit.of(None)).solve()


def _sharing_compilation(case: Case, step: Step) -> AbstractContextManager[None]:
    """Every case measures its mesh, so if that step compiles, the cache is as good as empty."""
    if step.kind == "geometry" and case.kind.compile_ahead and thread_count() > 1:
        return if_anything_compiles(_compile_ahead, case.equation, case.degree)
    return nullcontext()


def set_up(given: Case, threads: int | None, memory: MemoryLimit) -> Solver:
    seconds = dict.fromkeys(["mesh", "assemble", *_SETUP_PARTS.values()], 0.0)

    def run(step: Step, inputs: list[Any]) -> Any:
        part = _SETUP_PARTS[step.kind] if step.phase == "setup" else step.phase
        with _sharing_compilation(case, step), timed(seconds, part):
            value = step.function(*inputs, **step.parameters)
        if step.kind == "mesh":  # A file's dimension and arrays are known only now.
            check_on_mesh(case, value.dimension, names_on(value, case.fields, read_constants(case.constants)))
            memory.check(case, refined_outline(case, mesh_outline(value)))
        elif step.kind == "outline":  # The problem's difficulty now decides the settings.
            memory.check(case, value, choose_settings(case, case.kind.preset(), value))
        return value

    with using_threads(threads), using_memory(memory.size if memory.is_given else None):
        case = check_case(given)
        if isinstance(case.mesh, str) and (family := parse_family(case.mesh)):
            memory.check(case, family_outline(family))
        if case.fields is not None:
            with timed(seconds, "mesh"):
                case = replace(case, fields=load_fields(case.fields))
        planned = plan(case, evaluate := Evaluation(run))
        # The finest operator comes last, because in a first run the second process is compiling its kernel.
        for step in planned.arguments["operators"] + planned.arguments["transfers"]:
            evaluate(step)
        return planned.solver([evaluate(step) for step in planned.inputs], seconds, threads)

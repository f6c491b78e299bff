"""``hhobench mesh``."""

import sys
from argparse import ArgumentParser, Namespace
from contextlib import redirect_stdout
from dataclasses import replace
from typing import Any

from hhobench.cli.figures import figure_path
from hhobench.cli.files import writing
from hhobench.cli.flags import add_parameters, given_parameters
from hhobench.errors import InputError
from hhobench.parameters import PARAMETERS, make_case, values_of
from hhobench.runtime.user_code import is_reference

# The parameters that decide a hierarchy.
_FLAGS = (
    *("agglomeration", "levels", "degree", "preset", "geometry", "equation", "constants", "fields"),
    *("diffusion", "young", "viscosity", "dirichlet", "neumann", "robin"),
)
_PICTURES = (".png", ".pdf", ".svg", ".jpg")


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("mesh", help=PARAMETERS["mesh"].help)
    parser.add_argument("--plot", metavar="FILE.png", help=f"draw each level, as {', '.join(_PICTURES)}")
    add_parameters(parser, _FLAGS)


def execute(arguments: Namespace) -> int:
    case = make_case({"mesh": arguments.mesh, **given_parameters(arguments, _FLAGS)})
    if case.agglomeration == "algebraic":
        raise InputError("This command shows agglomerated levels. `hhobench solve` lists algebraic ones.")
    case = replace(case, prolongation="cell")  # Only agglomerated levels have it, so any problem gets them.
    if is_reference(case.equation):  # It must have a source, which does not change the levels.
        case = replace(case, source=0)
    picture = None if arguments.plot is None else figure_path("--plot", arguments.plot, _PICTURES)

    from hhobench.mesh.load import load_mesh
    from hhobench.multigrid.hierarchy import build_hierarchy
    from hhobench.multigrid.outline import build_outline
    from hhobench.multigrid.settings import agglomeration_of, check_settings, choose_settings
    from hhobench.multigrid.survey import build_survey
    from hhobench.problem.expressions.names import read_constants
    from hhobench.problem.field_files import load_fields
    from hhobench.report.terminal.mesh_summary import mesh_summary
    from hhobench.solvers.checks import check_case, check_on_mesh
    from hhobench.solvers.problem_steps import build_equation, build_geometry

    case = check_case(case)
    with redirect_stdout(sys.stderr):  # Readers may print.
        mesh = load_mesh(case.mesh, case.geometry or "curved")
    check_on_mesh(case, mesh.dimension)
    kind, preset = case.kind.load(), case.kind.preset()
    fields = None if case.fields is None else load_fields(case.fields)
    names: dict[str, Any] = {"equation": case.equation, "constants": read_constants(case.constants)}
    values = values_of(case, kind.matrix_parameters + kind.load_parameters)
    finest = build_geometry(mesh, fields, values=values, **names)
    equation = build_equation(mesh, finest, fields, values=values, **names)
    hierarchy = build_hierarchy(mesh, finest, equation, agglomeration_of(case, preset))
    outline = build_outline(finest, build_survey(finest, equation), hierarchy)
    count = check_settings(case, preset, choose_settings(case, preset, outline), outline).levels or 1
    print(mesh_summary(mesh, hierarchy.levels(finest)[:count], hierarchy.notes))
    if picture:
        from hhobench.report.pictures.mesh_plot import plot_hierarchy

        figure = plot_hierarchy(mesh, hierarchy.agglomerates(finest)[: count - 1])
        with writing(picture):
            figure.savefig(picture)
    return 0

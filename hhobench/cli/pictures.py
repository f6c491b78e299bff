"""The flags of ``hhobench solve`` that draw the solution."""

import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from typing import TYPE_CHECKING

from hhobench.cli.figures import add_width, figure_path, write_file
from hhobench.errors import InputError

if TYPE_CHECKING:
    from hhobench.solvers.result import Result

_OPTIONS = ("slices", "colour_scale", "deformed", "width")


def add_picture_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--plot", metavar="FILE.png", help="draw the solution, the error and the coefficients"
    )
    parser.add_argument("--plot-fields", metavar="LIST", help="only these, such as u,error,flux_x")
    parser.add_argument(
        "--slices", metavar="LIST", help="in 3D, such as z=0.1,y; by default the middle planes"
    )
    parser.add_argument(
        "--colour-scale", metavar="SCALE", help="log or linear; by default to suit the values"
    )
    parser.add_argument(
        "--deformed",
        metavar="FACTOR",
        nargs="?",
        const="auto",
        help="draw the shape moved by this many times the displacement; by default a multiple that shows",
    )
    add_width(parser)


def picture_writer(arguments: Namespace) -> Callable[["Result"], None]:
    """Check the flags before the solve. The function that is returned draws its result, if that was asked for."""
    if arguments.plot is None:
        for name in ("plot_fields", *_OPTIONS):
            if getattr(arguments, name) is not None:
                raise InputError(f"--{name.replace('_', '-')} needs --plot FILE.png.")
        return lambda result: None
    path = figure_path("--plot", arguments.plot)

    from hhobench.report.pictures.field_plot import check_colour_scale, plot_solution
    from hhobench.report.pictures.views import parse_deformed, parse_slices
    from hhobench.report.plots.figure import figure_bytes, inches

    parse_slices(arguments.slices)
    check_colour_scale(arguments.colour_scale)
    parse_deformed(arguments.deformed)
    inches(arguments.width)

    def write(result: "Result") -> None:
        if result.solution is None:
            print(f"hhobench: there is no solution to draw in {path}.", file=sys.stderr)
            return
        options = {name: getattr(arguments, name) for name in _OPTIONS}
        figure = plot_solution(result, arguments.plot_fields, **options)
        write_file(path, figure_bytes(figure, path.suffix[1:].lower()))

    return write

"""``hhobench plot``: one figure from a store's results."""

from argparse import ArgumentParser, Namespace

from hhobench.cli.figures import add_cases, add_width, chosen_rows, figure_path, names_in, write_file
from hhobench.errors import InputError, suggest

_ONLY_WITHOUT_KIND = ("x", "lines", "panels", "x_scale", "y_scale")


def add_arguments(parser: ArgumentParser) -> None:
    add_cases(parser, "needed if the store holds several")
    parser.add_argument(
        "--x", metavar="NAME", help="a parameter, a constant, a result such as h or dofs, or time"
    )
    parser.add_argument(
        "--y", metavar="NAME", help="a result, such as iterations, seconds:solve or boundary_flux:top"
    )
    parser.add_argument(
        "--lines", metavar="LIST", type=names_in, help="parameters with a line for each value"
    )
    parser.add_argument(
        "--panels", metavar="LIST", type=names_in, help="parameters with a panel for each value"
    )
    parser.add_argument("--x-scale", metavar="SCALE", help="log or linear; by default to suit the values")
    parser.add_argument("--y-scale", metavar="SCALE", help="log or linear")
    parser.add_argument("--x-label", metavar="TEXT", help="the title of the axis")
    parser.add_argument("--y-label", metavar="TEXT", help="the title of the axis")
    parser.add_argument(
        "--kind",
        help="in place of --x, a plot of the report: methods, convergence, error-against-time or profile, "
        "which take a --y, or residuals, phases, throughput, speed-up, efficiency or theory",
    )
    add_width(parser)
    parser.add_argument(
        "--no-note", action="store_true", help="print the note, for a caption, and do not draw it"
    )
    parser.add_argument(
        "--output", metavar="FILE.pdf", default="plot.pdf", help="by default plot.pdf; or .svg, .png"
    )


def _check_kind(arguments: Namespace) -> None:
    from hhobench.report.plots.api import KINDS

    if arguments.kind not in KINDS:
        raise InputError(f"--kind: unknown plot {arguments.kind!r}. {suggest(arguments.kind, KINDS)}")
    for name in (*_ONLY_WITHOUT_KIND, *["y"] * (not KINDS[arguments.kind].takes_result)):
        if getattr(arguments, name) is not None:
            raise InputError(f"--kind {arguments.kind} takes no --{name.replace('_', '-')}.")


def execute(arguments: Namespace) -> int:
    path = figure_path("--output", arguments.output)
    if arguments.kind is not None:
        _check_kind(arguments)
    elif arguments.x is None or arguments.y is None:
        raise InputError("Give --x and --y, as in --x degree --y iterations, or a --kind.")

    from hhobench.report.plots.against import against_panels
    from hhobench.report.plots.api import KINDS, figure_of
    from hhobench.report.plots.figure import figure_bytes
    from hhobench.report.plots.panels import note_of

    rows = chosen_rows(arguments)
    if arguments.kind:
        kind = KINDS[arguments.kind]
        panels, needs = kind.panels(rows, *filter(None, [arguments.y])), kind.needs
    else:
        layout = arguments.lines, arguments.panels
        panels = against_panels(rows, arguments.x, arguments.y, *layout, arguments.x_scale, arguments.y_scale)
        needs = f"a converged case that has {arguments.y}"
    figure = figure_of(panels, needs, arguments.width, not arguments.no_note)
    for axes in figure.axes:
        for axis, text in ((axes.xaxis, arguments.x_label), (axes.yaxis, arguments.y_label)):
            if text is not None:
                axis.label.set(text=text, parse_math=False)
    write_file(path, figure_bytes(figure, path.suffix[1:].lower()))
    print(f"Wrote {path}.")
    if arguments.no_note and (note := note_of(panels)):
        print(note)
    return 0

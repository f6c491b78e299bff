"""``hhobench table``: one table that compares the methods in a store's results."""

from argparse import ArgumentParser, Namespace

from hhobench.cli.figures import add_cases, add_columns, chosen_rows, figure_path, write_file


def add_arguments(parser: ArgumentParser) -> None:
    add_cases(parser, "needed if the store holds several")
    add_columns(parser)
    parser.add_argument("--output", metavar="FILE.tex", help="or .csv, .md; by default the table is printed")


def execute(arguments: Namespace) -> int:
    from hhobench.report.tables.formats import TABLE_FORMATS, written
    from hhobench.report.tables.grids import method_table
    from hhobench.report.terminal.sweep import methods_text

    if arguments.output is None:
        print(methods_text(chosen_rows(arguments), arguments.columns))
        return 0
    path = figure_path("--output", arguments.output, tuple(f".{form}" for form in TABLE_FORMATS))
    rows = chosen_rows(arguments)
    table = method_table(rows, arguments.columns).abridged(rows)
    write_file(path, written(table, path.suffix[1:].lower(), path.stem))
    print(f"Wrote {path}.")
    return 0

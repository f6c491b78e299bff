"""``hhobench report``: write a store's results as HTML, tables and figures."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from hhobench.cli.files import writing
from hhobench.errors import InputError, suggest

_SPELLINGS = {"markdown": "md", "latex": "tex"}


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("store", help="a folder or a URL")
    parser.add_argument("--output", metavar="FILE.html", default="report.html", help="by default report.html")
    parser.add_argument("--name", help="one pipeline; by default all that the store holds")
    parser.add_argument("--version", help="a code version or commit; by default the one that ran last")
    parser.add_argument("--export", metavar="FOLDER", help="also write each table and figure as a file there")
    parser.add_argument("--formats", metavar="LIST", help="for --export, such as csv,tex,pdf; by default all")


def _formats(arguments: Namespace) -> list[str]:
    from hhobench.report.export import FORMATS

    if arguments.formats is None:
        return list(FORMATS)
    if arguments.export is None:
        raise InputError("--formats needs --export FOLDER.")
    words = [_SPELLINGS.get(word, word) for word in map(str.strip, arguments.formats.lower().split(","))]
    for word in words:
        if word not in FORMATS:
            raise InputError(f"--formats: unknown format {word!r}. {suggest(word, FORMATS)}")
    return list(dict.fromkeys(words))


def _write(path: Path, content: bytes) -> None:
    """Write under a temporary name and then rename, so that a full disk does not destroy an earlier file."""
    partial = path.with_name(f".{path.name}.partial")
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            partial.write_bytes(content)
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)


def execute(arguments: Namespace) -> int:
    output, formats = Path(arguments.output).expanduser(), _formats(arguments)
    folder = None if arguments.export is None else Path(arguments.export).expanduser()
    if output.suffix.lower() not in (".html", ".htm"):
        raise InputError(
            f"--output: {arguments.output!r} must end in .html. For other formats, use --export."
        )
    if folder and folder.is_file():
        raise InputError(f"--export: {folder} is a file, not a folder.")

    from hhobench.report.contents import build_report
    from hhobench.report.export import exported
    from hhobench.report.page import to_html
    from hhobench.store.results import list_results, open_results
    from hhobench.store.store import Store
    from hhobench.sweep.units import counted

    version = arguments.version
    runs = [
        run
        for run in list_results(arguments.store)
        if version is None or run["version"].startswith(version) or run["commit"].startswith(version)
    ]
    # If no run matches, call `open_results` anyway: its error says what is missing.
    names = [arguments.name] if arguments.name or not runs else dict.fromkeys(run["name"] for run in runs)
    store = Store(arguments.store)
    reports = [build_report(open_results(arguments.store, name, version), store) for name in names]
    _write(output, to_html(reports).encode())
    print(f"Wrote {output}.")
    if folder:
        count = 0
        for name, content in exported(reports, formats):
            _write(folder / name, content)
            count += 1
        print(f"Wrote {counted(count, 'file')} in {folder}.")
    return 0

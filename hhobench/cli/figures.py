"""The flags and the file writing that the commands which draw have in common."""

from argparse import ArgumentParser
from pathlib import Path

from hhobench.cli.files import writing
from hhobench.errors import InputError

_SUFFIXES = (".pdf", ".svg", ".png", ".jpg")


def add_where(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--where",
        metavar="NAME=VALUE",
        action="append",
        default=[],
        help="only these cases, as in degree=1 or solver=multigrid,pyamg; may be repeated",
    )


def add_width(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--width",
        help="of a figure: column (85 mm), page (175 mm) or a length such as 120mm; by default a column for one panel",
    )


def figure_path(flag: str, given: str) -> Path:
    path = Path(given).expanduser()
    if path.suffix.lower() not in _SUFFIXES:
        raise InputError(f"{flag}: {given!r} must end in {', '.join(_SUFFIXES[:-1])} or {_SUFFIXES[-1]}.")
    if not path.parent.is_dir():
        raise InputError(f"{flag}: the folder {path.parent} does not exist.")
    return path


def write_file(path: Path, content: bytes) -> None:
    """Write under a temporary name and then rename, so that a full disk does not destroy an earlier file."""
    partial = path.with_name(f".{path.name}.partial")
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            partial.write_bytes(content)
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)

"""What the text of a `mesh` parameter names: a family or a file. Nothing here builds a mesh or loads NumPy."""

import os
import re
from pathlib import Path

from hhobench.errors import InputError, suggest
from hhobench.mesh.generators.families import FAMILIES
from hhobench.mesh.generators.parsing import Family
from hhobench.mesh.readers.formats import FORMATS, format_of
from hhobench.mesh.readers.references import is_readable


def parse_family(text: str) -> Family | None:
    """The generated mesh that `text` names, or None if it names a file."""
    word, colon, arguments = (part.strip() for part in text.partition(":"))
    name = word.lower().replace("_", "-")
    if not word and not arguments:
        raise InputError("The mesh is empty. Give a file, or a family such as cartesian2d:16.")
    if format_of(text) is not None:
        return None
    if name in FAMILIES:
        return FAMILIES[name].syntax.parse(name, arguments, text)
    if colon and re.fullmatch(r"[\w -]{2,}", word) and not re.search(r"[/\\]", arguments):
        raise InputError(f"There is no mesh family {word!r}. {suggest(name, FAMILIES)}")
    return None


def mesh_files(path: str | os.PathLike[str]) -> list[Path]:
    """Every file that this mesh is read from. Raises `InputError` if one is missing or the format is unknown."""
    file, file_format = Path(path), format_of(path)
    if not is_readable(file):
        hint = "" if file_format else f" The generated families are {', '.join(FAMILIES)}, as in voronoi:16."
        raise InputError(f"The mesh file {file} does not exist.{hint}")
    if file_format is None:
        advice = suggest(file.suffix, [suffix for known in FORMATS for suffix in known.suffixes])
        raise InputError(f"{file}: the suffix {file.suffix!r} is not that of a known mesh format. {advice}")
    return file_format.files(file)

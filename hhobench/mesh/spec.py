"""What the text of a `mesh` parameter names: a family or a file. Nothing here builds a mesh or loads NumPy."""

import os
import re
from pathlib import Path

from hhobench.errors import InputError, suggest
from hhobench.mesh.generators.families import FAMILIES
from hhobench.mesh.generators.parsing import Family
from hhobench.mesh.readers.companions import is_foam_folder
from hhobench.mesh.readers.formats import format_of, formats_of
from hhobench.mesh.readers.references import is_readable


def parse_family(text: str) -> Family | None:
    """The generated mesh that `text` names, or None if it names a file."""
    word, colon, arguments = (part.strip() for part in text.partition(":"))
    name = word.lower().replace("_", "-")
    if not word and not arguments:
        raise InputError("The mesh is empty. Give a file, or a family such as cartesian2d:16.")
    if formats_of(text) and not (name in FAMILIES and Path(text).is_dir()):
        return None
    if name in FAMILIES:
        return FAMILIES[name].syntax.parse(name, arguments, text)
    if colon and re.fullmatch(r"[\w -]{2,}", word) and not re.search(r"[/\\]", arguments):
        raise InputError(f"There is no mesh family {word!r}. {suggest(name, FAMILIES)}")
    return None


def mesh_files(path: str | os.PathLike[str]) -> list[Path]:
    """Every file that this mesh is read from. Raises `InputError` if one is missing or the format is unknown."""
    file = Path(path)
    if not is_foam_folder(file) and not is_readable(file):
        hint = (
            ""
            if formats_of(file)
            else f" The generated families are {', '.join(FAMILIES)}, as in voronoi:16."
        )
        raise InputError(f"The mesh file {file} does not exist.{hint}")
    try:
        return format_of(file).files(file)
    except InputError as error:
        raise InputError(f"{file}: {error}") from None

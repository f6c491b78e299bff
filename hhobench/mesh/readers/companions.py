"""Finding all the files of a mesh whose format spreads it over several."""

import os
import re
from pathlib import Path

from hhobench.errors import InputError


def is_readable(file: Path) -> bool:
    """Whether the file exists. Raises `InputError` if it is a folder or cannot be opened."""
    try:
        if file.is_dir():
            raise InputError(f"{file} is a folder, not a mesh file.")
        if not file.is_file():
            return False
        file.open("rb").close()
    except OSError as error:
        raise InputError(f"Cannot read the mesh file {file}: {error.strerror}.") from None
    return True


def single_file(file: Path) -> list[Path]:
    return [file]


def node_and_ele_files(file: Path) -> list[Path]:
    """The .node file and then the .ele file, given either of them."""
    return [_with_suffix(file, ".node"), _with_suffix(file, ".ele")]


def dolfin_files(file: Path) -> list[Path]:
    """The mesh and its data files, which are named MESH_*.xml."""
    pattern = re.compile(re.escape(file.stem) + r"_[^.]+\.xml")
    return [file, *sorted(other for other in file.parent.iterdir() if pattern.match(other.name))]


def xdmf_files(file: Path) -> list[Path]:
    """The XML file, and the HDF5 or binary files that hold its arrays."""
    return _with_references(file, rb"Format=[\"'](?:HDF|Binary)[\"'][^>]*>\s*([^<:]+?)\s*[:<]")


def abaqus_files(file: Path) -> list[Path]:
    """The input file, and those that it includes."""
    return _with_references(file, rb"(?im)^\*include\s*,\s*input\s*=\s*(.+?)\s*$")


def _with_references(file: Path, pattern: bytes) -> list[Path]:
    names = dict.fromkeys(re.findall(pattern, file.read_bytes()))
    return [file, *(_require(file.parent / os.fsdecode(name), file) for name in names)]


def _with_suffix(file: Path, suffix: str) -> Path:
    if file.suffix.lower() == suffix:
        return file
    spellings = [file.with_suffix(form) for form in (suffix, suffix.upper(), suffix.title())]
    return _require(next((other for other in spellings if other.is_file()), spellings[0]), file)


def _require(file: Path, needed_by: Path) -> Path:
    if not is_readable(file):
        raise InputError(f"{needed_by} needs the file {file}, which does not exist.")
    return file

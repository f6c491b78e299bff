"""What the text of a `mesh` parameter means, found without building or reading the mesh."""

import math
import os
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from hhobench.errors import InputError, suggest

# Far above what one machine can solve on, and low enough for 32-bit indices.
MAX_CELLS = 50_000_000
MAX_NODES = 400_000_000

# Each suffix, and the name of its format.
FORMATS = {
    ".msh": "gmsh",
    ".gmsh": "gmsh",
    ".vtu": "vtu",
    ".vtk": "vtk",
    ".mesh": "medit",
    ".off": "off",
    ".typ2": "typ2",
    ".node": "rf",
    ".ele": "rf",
    ".meshb": "medit-binary",
    ".inp": "abaqus",
    ".avs": "avsucd",
    ".cgns": "cgns",
    ".xml": "dolfin-xml",
    ".e": "exodus",
    ".exo": "exodus",
    ".ex2": "exodus",
    ".f3grid": "flac3d",
    ".h5m": "h5m",
    ".hmf": "hmf",
    ".mdpa": "mdpa",
    ".med": "med",
    ".bdf": "nastran",
    ".fem": "nastran",
    ".nas": "nastran",
    ".vol": "netgen",
    ".vol.gz": "netgen",
    ".obj": "obj",
    ".post": "permas",
    ".post.gz": "permas",
    ".dato": "permas",
    ".dato.gz": "permas",
    ".ply": "ply",
    ".stl": "stl",
    ".su2": "su2",
    ".dat": "tecplot",
    ".tec": "tecplot",
    ".ugrid": "ugrid",
    ".wkt": "wkt",
    ".xdmf": "xdmf",
    ".xmf": "xdmf",
}


@dataclass(frozen=True)
class _Recipe:
    dimension: int
    smallest: int
    largest: int
    counts: Callable[[int], tuple[int, int]]  # cells and faces, from the size
    random: bool = False


def _grid_counts(shape: tuple[int, ...]) -> tuple[int, int]:
    cells = math.prod(shape)
    return cells, sum(cells // n * (n + 1) for n in shape)


_RECIPES = {
    "cartesian2d": _Recipe(2, 1, 7000, lambda n: _grid_counts((n, n))),
    "cartesian3d": _Recipe(3, 1, 360, lambda n: _grid_counts((n, n, n))),
    "reptile": _Recipe(2, 0, 12, lambda r: (2 * 4**r, 8 * 4**r + 5 * 2**r)),
    "voronoi": _Recipe(2, 1, 7000, lambda n: ((n + 1) ** 2, 3 * n**2 + 6 * n + 4)),
    "random-voronoi2d": _Recipe(2, 1, 20_000_000, lambda n: (n, 3 * n + 1), random=True),
    "random-voronoi3d": _Recipe(3, 1, 5_000_000, lambda n: (n, round(7.77 * n)), random=True),
    "graded2d": _Recipe(2, 1, 7000, lambda n: _grid_counts((n, n))),
    "graded3d": _Recipe(3, 1, 360, lambda n: _grid_counts((n, n, n))),
    "random-tetrahedra": _Recipe(3, 1, 190, lambda n: (7 * n**3, 14 * n**3 + 6 * n**2), random=True),
}
FAMILIES = (*_RECIPES, "box")
# Of a box's side. Cubes of lengths and their reciprocals stay far inside double precision.
_SHORTEST, _LONGEST = 1e-30, 1e30


@dataclass(frozen=True)
class Family:
    """One generated mesh. `n_faces` counts the boundary too. The counts of the random 3D families are estimates."""

    name: str
    size: int
    dimension: int
    n_cells: int
    n_faces: int
    seed: int = 0
    shape: tuple[int, ...] = ()  # of a box: its cells along each axis, of which ``size`` is the first
    lengths: tuple[float, ...] = ()

    @property
    def text(self) -> str:
        """The one spelling that all spellings of this mesh share."""
        if self.shape:
            lengths = (repr(length).removesuffix(".0") for length in self.lengths)
            return f"{self.name}:{'x'.join(map(str, self.shape))}:{'x'.join(lengths)}"
        return f"{self.name}:{self.size}" + (f":{self.seed}" if self.seed else "")


def parse_family(text: str) -> Family | None:
    """The generated mesh that `text` names, or None if it names a file."""
    word, colon, rest = (part.strip() for part in text.partition(":"))
    name = word.lower().replace("_", "-")
    if not word and not rest:
        raise InputError("The mesh is empty. Give a file, or a family such as cartesian2d:16.")
    if format_of(text) is not None:
        return None
    if name == "box" and colon:
        return _parse_box(text, rest)
    if name not in _RECIPES:
        if colon and re.fullmatch(r"[\w -]{2,}", word) and not re.search(r"[/\\]", rest):
            raise InputError(f"There is no mesh family {word!r}. {suggest(name, FAMILIES)}")
        return None
    recipe = _RECIPES[name]
    size_text, has_seed, seed_text = rest.partition(":") if recipe.random else (rest, "", "")
    size, seed = _whole_number(size_text), _whole_number(seed_text) if has_seed else 0
    if size is None or not recipe.smallest <= size <= recipe.largest:
        raise InputError(
            f"The size in {text[:60]!r} must be a whole number from {recipe.smallest} to the limit of "
            f"{recipe.largest:,}, as in {name}:8."
        )
    if seed is None:
        raise InputError(f"The seed in {text[:60]!r} must be a whole number, as in {name}:{size}:1.")
    return Family(name, size, recipe.dimension, *recipe.counts(size), seed)


def _parse_box(text: str, rest: str) -> Family:
    counts, _, sides = (re.split("[xX×]", part) for part in rest.partition(":"))
    shape = tuple(_whole_number(count) or 0 for count in counts)
    try:
        lengths = tuple(map(float, sides))
    except ValueError:
        lengths = ()
    if len(shape) not in (2, 3) or len(lengths) != len(shape) or not all(shape):
        raise InputError(
            f"{text[:60]!r} must give the cells along two or three axes and then as many lengths, "
            "as in box:60x220:1200x2200."
        )
    if not all(_SHORTEST <= length <= _LONGEST for length in lengths):
        raise InputError(f"The lengths in {text[:60]!r} must be from {_SHORTEST:g} to {_LONGEST:g}.")
    cells, faces = _grid_counts(shape)
    if cells > MAX_CELLS:
        raise InputError(f"{text[:60]!r} has {cells:,} cells, and the limit is {MAX_CELLS:,}.")
    return Family("box", shape[0], len(shape), cells, faces, shape=shape, lengths=lengths)


def _whole_number(text: str) -> int | None:
    digits = re.fullmatch(r"\+?(\d{1,18}|\d{1,3}(?:[_,]\d{3}){1,5})", text.strip(), re.ASCII)
    return int(re.sub("[_,]", "", digits[1])) if digits else None


def format_of(path: str | os.PathLike[str]) -> str | None:
    """The format that a file's suffix stands for, in any letter case."""
    name = Path(path).name.lower()
    return next((kind for suffix, kind in FORMATS.items() if name.endswith(suffix)), None)


def mesh_files(path: str | os.PathLike[str]) -> list[Path]:
    """Every file whose bytes decide the mesh. Either name of a pair gives the same list."""
    file = Path(path)
    _require(file)
    kind = format_of(file)
    if kind is None:
        advice = suggest(file.suffix, FORMATS)
        raise InputError(f"{file}: the suffix {file.suffix!r} is not that of a known mesh format. {advice}")
    if kind == "rf":
        return [_sibling(file, ".node"), _sibling(file, ".ele")]
    return [file, *_companions(file, kind)]


def _require(file: Path, needed_by: Path | None = None) -> Path:
    try:
        if file.is_dir():
            raise InputError(f"{file} is a folder, not a mesh file.")
        if file.is_file():
            file.open("rb").close()
            return file
    except OSError as error:
        raise InputError(f"Cannot read the mesh file {file}: {error.strerror}.") from None
    if needed_by is not None:
        raise InputError(f"{needed_by} needs the file {file}, which does not exist.")
    hint = "" if format_of(file) else f" The generated families are {', '.join(FAMILIES)}, as in voronoi:16."
    raise InputError(f"The mesh file {file} does not exist.{hint}")


def _sibling(file: Path, suffix: str) -> Path:
    if file.suffix.lower() == suffix:
        return file
    spellings = [file.with_suffix(form) for form in (suffix, suffix.upper(), suffix.title())]
    return _require(next((other for other in spellings if other.is_file()), spellings[0]), file)


def _companions(file: Path, kind: str) -> list[Path]:
    """The files that this one refers to."""
    if kind == "dolfin-xml":
        pattern = re.compile(re.escape(file.stem) + r"_[^.]+\.xml")
        return sorted(other for other in file.parent.iterdir() if pattern.match(other.name))
    if kind == "xdmf":
        named = re.findall(rb"Format=[\"'](?:HDF|Binary)[\"'][^>]*>\s*([^<:]+?)\s*[:<]", file.read_bytes())
    elif kind == "abaqus":
        named = re.findall(rb"(?im)^\*include\s*,\s*input\s*=\s*(.+?)\s*$", file.read_bytes())
    else:
        return []
    return [_require(file.parent / os.fsdecode(name), file) for name in dict.fromkeys(named)]

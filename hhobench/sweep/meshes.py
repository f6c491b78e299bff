"""What the driver knows of a mesh before it is built."""

import unicodedata
from pathlib import Path
from typing import Any

from hhobench.mesh.spec import mesh_files, parse_family
from hhobench.solvers.steps import Estimate, estimate
from hhobench.store.meshes import file_identity
from hhobench.sweep.jobs import MeshSource, Subject

# Of a text file of triangles. Only a guess, until the file has been read.
_BYTES_A_CELL = 45


def find_mesh(given: str, folder: Path) -> MeshSource:
    if family := parse_family(given):
        return MeshSource(family.text, family.text)
    # Systems differ in how they spell accents and separators.
    spellings = [given, *(unicodedata.normalize(form, given.replace("\\", "/")) for form in ("NFC", "NFD"))]
    paths = [folder / Path(spelling).expanduser() for spelling in spellings]
    path = next((path for path in paths if path.is_file()), paths[0])
    size = sum(file.stat().st_size for file in mesh_files(path))
    return MeshSource(given, file_identity(path), str(path), size)


def estimate_for(subject: Subject, outline: Any = None) -> Estimate:
    if outline is not None:
        return estimate(subject.case, outline.dimension, outline.cells[0], outline.faces[0])
    if not subject.mesh.path and (family := parse_family(subject.mesh.identity)):
        return estimate(subject.case, family.dimension, family.n_cells, family.n_faces)
    cells = subject.mesh.size // _BYTES_A_CELL + 1
    return estimate(subject.case, 2, cells, 2 * cells)

"""The XML format of legacy FEniCS (DOLFIN), with its mesh functions."""

from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from hhobench.errors import InputError
from hhobench.mesh import elements
from hhobench.mesh.elements import Elements
from hhobench.mesh.readers.cell_data import with_material_tags
from hhobench.mesh.readers.collector import Collector, integers, is_whole
from hhobench.mesh.readers.companions import dolfin_files
from hhobench.mesh.readers.references import inside
from hhobench.mesh.readers.text import contents, xml_tree
from hhobench.runtime.arrays import Floats, Indices

# Each cell type's shape, and the order that takes its corners to Gmsh's.
_TYPES = {
    "triangle": (elements.TRIANGLE, [0, 1, 2]),
    "tetrahedron": (elements.TETRAHEDRON, [0, 1, 2, 3]),
    "quadrilateral": (elements.QUADRILATERAL, [0, 1, 3, 2]),
    "hexahedron": (elements.HEXAHEDRON, [0, 1, 3, 2, 4, 5, 7, 6]),
}


def _table(parent: Element, tag: str, names: list[str]) -> Floats:
    """The attributes of these names, with a row for each child of this tag."""
    try:
        rows = [
            [child.attrib[name].replace("true", "1").replace("false", "0") for name in names]
            for child in parent.iter(tag)
        ]
        return np.array(rows, float).reshape(-1, len(names))
    except (KeyError, ValueError) as error:
        raise InputError(f"each <{tag}> needs a number for each of {', '.join(names)} ({error}).") from None


def _indexed(parent: Element | None, tag: str, names: list[str]) -> Floats:
    """As `_table`, in the order of the attribute `index`."""
    if parent is None:
        raise InputError(f"there is no list of <{tag}> elements.")
    table = _table(parent, tag, ["index", *names])
    order = np.argsort(table[:, 0])
    if (
        parent.get("size", "").strip() not in ("", str(len(table)))
        or (table[order, 0] != np.arange(len(table))).any()
    ):
        raise InputError(f"the <{tag}> elements are not numbered from 0 to the size of their list.")
    return table[order, 1:]


def _add_values(collection: Element, collector: Collector, cells: Indices, dimension: int) -> Floats | None:
    """Tag the faces of a collection of values on faces. Returns the values by cell of one on cells."""
    table = _table(collection, "value", ["cell_index", "local_entity", "value"])
    members, sides = integers(table[:, :2], "the cells of a mesh value collection").T
    if ((members < 0) | (members >= len(cells)) | (sides < 0)).any():
        raise InputError("a mesh value collection names a cell that does not exist.")
    if collection.get("dim") == str(dimension):
        values = np.full(len(cells), np.nan)
        values[members] = table[:, 2]
        return values
    if (
        collection.get("dim") == str(dimension - 1)
        and cells.shape[1] == dimension + 1
        and is_whole(table[:, 2])
    ):
        if (sides > dimension).any():
            raise InputError("a mesh value collection names a face that does not exist.")
        # DOLFIN sorts the nodes of a simplex, and its face i is the one without node i.
        faces = np.sort(cells[members])[np.arange(dimension + 1) != sides[:, None]].reshape(-1, dimension)
        added = collector.add(elements.LINE if dimension == 2 else elements.TRIANGLE, faces)
        collector.tag_by_number(added, table[:, 2].astype(int))
    return None


def read_dolfin(path: Path) -> Elements:
    root, collector = xml_tree(contents(path)), Collector()
    if (mesh := next(root.iter("mesh"), None)) is None or root.tag not in ("dolfin", "mesh"):
        raise InputError("this XML file holds no DOLFIN <mesh>.")
    if (kind := mesh.get("celltype", "").lower()) not in _TYPES:
        raise InputError(f"the cell type {kind[:30]!r} is not supported.")
    shape, order = _TYPES[kind]
    points = _indexed(
        mesh.find("vertices"), "vertex", ["x", "y"] if mesh.get("dim") == "2" else ["x", "y", "z"]
    )
    cells = integers(_indexed(mesh.find("cells"), kind, [f"v{i}" for i in order]), "the nodes of the cells")
    added, integer = collector.add(shape, cells, np.arange(len(cells))), set()
    sources = [(path, "domains", domains) for domains in mesh.iter("domains")]
    for file in dolfin_files(path)[1:]:
        with inside(file):
            name = file.name.removesuffix(".gz").removesuffix(".xml")[
                len(path.name.lower().rpartition(".xml")[0]) + 1 :
            ]
            sources.append((file, name, xml_tree(contents(file))))
    for file, name, source in sources:
        with inside(file):
            found = [
                _add_values(each, collector, cells, shape.dimension)
                for each in source.iter("mesh_value_collection")
            ]
            for function in [] if found else [*source.iter("mesh_function"), *source.iter("meshfunction")]:
                if function.get("dim") != str(shape.dimension):
                    collector.notes.append(
                        f"Did not read {file.name}: it numbers faces or nodes in DOLFIN's own order. Save it as XDMF."
                    )
                elif len(values := _indexed(function, "entity", ["value"])) == len(cells):
                    found.append(values)
                else:
                    raise InputError(f"it has {len(values):,} values, for {len(cells):,} cells.")
        for values in (values for values in found if values is not None):
            collector.set_array(name, added, values)
            integer.add(name)
    return with_material_tags(collector.elements(points), integer)

"""One small mesh in each format that has a reader of its own.

In 2D: a unit square and two triangles beside it, with the materials 1, 2, 2 and the edge x = 0 in group 5.
In 3D: a unit cube and a pyramid of volume 1/3 on top of it, with the materials 1 and 2.
"""

import base64
import lzma
import zlib
from itertools import chain

import numpy as np
import pytest

FLAT = [[0, 0, 0], [1, 0, 0], [2, 0, 0], [0, 1, 0], [1, 1, 0], [2, 1, 0]]
SOLID = [
    [0, 0, 0],
    [1, 0, 0],
    [1, 1, 0],
    [0, 1, 0],
    [0, 0, 1],
    [1, 0, 1],
    [1, 1, 1],
    [0, 1, 1],
    [0.5, 0.5, 2],
]
CUBE = [[3, 2, 1, 0], [7, 6, 5, 4], [0, 1, 5, 4], [1, 2, 6, 5], [2, 3, 7, 6], [3, 0, 4, 7]]
PYRAMID = [[7, 6, 5, 4], [4, 5, 8], [5, 6, 8], [6, 7, 8], [7, 4, 8]]
STREAM = [6, *(value for face in CUBE for value in (4, *face))]


def lines(rows):
    return "".join(" ".join(map(str, row)) + "\n" for row in rows)


def gmsh(version, order):
    """Nodes have the numbers 10, 20, ..., and the triangles are in two groups. `order` is None for text."""

    def row(**parts):
        if order is None:
            return lines([list(chain(*parts.values()))]).encode()
        kinds = {"i": "i4", "s": "u8", "d": "f8"}
        return b"".join(np.array(values, order + kinds[key[0]]).tobytes() for key, values in parts.items())

    def section(name, *rows):
        return f"${name}\n".encode() + b"".join(rows) + b"\n" * bool(order) + f"$End{name}\n".encode()

    def element(number, kind, group, nodes):
        return row(i=([number, kind, 2] if order is None else [kind, 1, 2, number]) + [group, 1, *nodes])

    text = section("MeshFormat", f"{version} {int(bool(order))} 8\n".encode(), row(i=[1]) * bool(order))
    text += section("PhysicalNames", '3\n1 5 "inlet"\n2 2 "béton armé"\n2 5 "extra"\n'.encode())
    square, triangles = [10, 20, 50, 40], [[20, 30, 60], [20, 60, 50]]
    if version == 2.2:
        nodes = (row(i=[10 * n + 10], d=point) for n, point in enumerate(FLAT))
        cells = [
            (1, 5, [10, 40]),
            (3, 1, square),
            *((2, group, cell) for cell in triangles for group in (2, 5)),
        ]
        cells = (element(number, *cell) for number, cell in enumerate(cells, 1))
        return text + section("Nodes", b"6\n", *nodes) + section("Elements", b"6\n", *cells)
    entities = [(1, [5]), (1, [1]), (2, [2, 5])]
    entities = (row(i=[n], d=[0] * 6, s=[len(groups)], i2=groups, s2=[0]) for n, groups in entities)
    text += section("Entities", row(s=[0, 1, 2, 0]), *entities)
    nodes = [row(s=[10 * n]) for n in range(6, 0, -1)] + [row(d=point) for point in FLAT[::-1]]
    text += section("Nodes", row(s=[1, 6, 10, 60]), row(i=[2, 1, 0], s=[6]), *nodes)
    cells = [row(s=[3, 4, 1, 4]), row(i=[1, 1, 1], s=[1]), row(s=[1, 10, 40])]
    cells += [row(i=[2, 1, 3], s=[1]), row(s=[2, *square]), row(i=[2, 2, 2], s=[2])]
    return text + section("Elements", *cells, row(s=[3, *triangles[0]]), row(s=[4, *triangles[1]]))


def legacy_vtk(version, binary):
    def array(values, kind):
        return np.array(values, ">" + kind).tobytes() + b"\n" if binary else lines([values]).encode()

    text = f"# vtk DataFile Version {version}\nA title\n{'BINARY' if binary else 'ASCII'}\n".encode()
    text += b"DATASET UNSTRUCTURED_GRID\nPOINTS 9 double\n" + array(list(chain(*SOLID)), "f8")
    if version < 5:
        text += b"CELLS 2 38\n" + array([31, *STREAM, 5, 4, 5, 6, 7, 8], "i4")
    else:
        text += b"METADATA\nINFORMATION 0\n\nCELLS 3 36\nOFFSETS vtktypeint64\n" + array([0, 31, 36], "i8")
        text += b"CONNECTIVITY vtktypeint64\n" + array([*STREAM, 4, 5, 6, 7, 8], "i8")
    text += b"CELL_TYPES 2\n" + array([42, 14], "i4")
    return text + b"CELL_DATA 2\nSCALARS MaterialID int 1\nLOOKUP_TABLE default\n" + array([1, 2], "i4")


def vtu(form, compressor=None, order="<", header="u4"):
    appended = []

    def array(name, values, kind="Int32"):
        raw = np.array(values, order + ("i4" if kind == "Int32" else "f8")).tobytes()
        body = {"ZLib": zlib.compress, "LZMA": lzma.compress, None: bytes}[compressor](raw)
        head = np.array([1, len(raw), 0, len(body)] if compressor else [len(raw)], order + header).tobytes()
        data = head + body if form == "raw" else base64.b64encode(head) + base64.b64encode(body)
        tag = f'<DataArray Name="{name}" type="{kind}" ' + 'NumberOfComponents="3" ' * (name == "Points")
        if form in ("ascii", "binary"):
            return (
                f'{tag}format="{form}">{lines([values]) if form == "ascii" else data.decode()}</DataArray>\n'
            )
        appended.append(data)
        return f'{tag}format="appended" offset="{sum(map(len, appended[:-1]))}"/>\n'

    cells = {"connectivity": [*range(8), 4, 5, 6, 7, 8], "offsets": [8, 13], "types": [42, 14]}
    if header == "u4":
        cells |= {"faces": STREAM, "faceoffsets": [31, -1]}
    else:
        cells |= {"face_connectivity": list(chain(*CUBE)), "face_offsets": range(4, 25, 4)}
        cells |= {"polyhedron_to_faces": range(6), "polyhedron_offsets": [6, 6]}
    text = (
        f'<VTKFile type="UnstructuredGrid" byte_order="{"Big" if order == ">" else "Little"}Endian" '
        + f'compressor="vtk{compressor}DataCompressor" ' * bool(compressor)
        + f'header_type="UInt{8 * int(header[1])}">\n<Information>A note</Information>\n<UnstructuredGrid>\n'
        + f'<Piece NumberOfPoints="9" NumberOfCells="2">\n<Points>{array("Points", list(chain(*SOLID)), "Float64")}'
        + f"</Points>\n<Cells>{''.join(array(*item) for item in cells.items())}</Cells>\n"
        + f"<CellData>{array('cell_id', [0, 1])}{array('region', [1, 2], 'Float64')}</CellData>\n"
        + "</Piece>\n</UnstructuredGrid>\n"
    ).encode()
    if appended:
        text += f'<AppendedData encoding="{form}">\n_'.encode() + b"".join(appended) + b"\n</AppendedData>\n"
    return text + b"</VTKFile>\n"


def rf_cells():
    rows = [[2, 0]]
    for number, faces in enumerate([CUBE, PYRAMID]):
        rows += [[number, len(faces)], *([i, len(face), *face] for i, face in enumerate(faces))]
    return "# cells\n" + lines(rows)


SAMPLES = {
    **{
        f"2d-{version}-{name}.msh": gmsh(version, order)
        for version in (2.2, 4.1)
        for name, order in {"text": None, "little": "<", "big": ">"}.items()
    },
    "2d-text.typ2": " Vertices\n6\n0. 0\n1.0D+00 0\n2 0\n0 1\n1 1\n2 1\nControl volumes\n3\n"
    "4 1 2 5 4\n3 2 3 6\n3 2 6 5\n",
    "2d-text.off": f"OFF\n# a comment\n6 3 0\n{lines(FLAT)}4 0 1 4 3\n3 1 2 5 0.5 0.5 1\n\n3 1 5 4\n",
    "2d-text.mesh": f"MeshVersionFormatted 2\nDimension\n2\nVertices 6\n{lines(FLAT)}Corners 1 1\nEdges 1\n1 4 5\n"
    "Quadrilaterals 1\n1 2 5 4 1\nTriangles 2\n2 3 6 2\n2 6 5 2\nEnd\n",
    "2d-text.vtk": f"# vtk DataFile Version 2.0\n\nASCII\nDATASET POLYDATA\nPOINTS 6 float\n{lines(FLAT)}"
    "POLYGONS 3 13\n4 0 1 4 3\n3 1 2 5\n3 1 5 4\nLINES 1 3\n2 0 3\nCELL_DATA 4\nFIELD f 1\nmat 1 4 int\n5 1 2 2\n",
    **{
        f"3d-{version}-{'binary' if binary else 'text'}.vtk": legacy_vtk(version, binary)
        for version in (4.2, 5.1)
        for binary in (False, True)
    },
    "3d-text.vtu": vtu("ascii"),
    "3d-inline.vtu": vtu("binary", "ZLib"),
    "3d-raw.vtu": vtu("raw", None, ">", "u8"),
    "3d-base64.vtu": vtu("base64", "LZMA", "<", "u8"),
    "3d-text.1.ele": rf_cells(),
}
NODES = "9 3 0 0\n" + lines([number, *point] for number, point in enumerate(SOLID)) + "# the end\n"


@pytest.fixture
def write(tmp_path):
    """Writes a sample, changed by a function of its bytes, and gives its path."""

    def write(name, change=bytes, rename=str):
        files = {name: SAMPLES[name]} | ({name[:-3] + "node": NODES} if name.endswith("ele") else {})
        for file, data in files.items():
            (tmp_path / rename(file)).write_bytes(change(data if isinstance(data, bytes) else data.encode()))
        return tmp_path / rename(name)

    return write


def pytest_generate_tests(metafunc):
    for argument, word in {"sample": "", "text_sample": "text"}.items():
        if argument in metafunc.fixturenames:
            metafunc.parametrize(argument, [name for name in SAMPLES if word in name])

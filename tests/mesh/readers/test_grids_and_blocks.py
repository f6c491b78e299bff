"""Structured grids, collections, and the binary forms of formats whose text forms are in tests/mesh/files."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from vtkmodules import vtkCommonDataModel as model
from vtkmodules import vtkIOXML
from vtkmodules.util.numpy_support import numpy_to_vtk
from vtkmodules.vtkFiltersGeneral import vtkRectilinearGridToPointSet

from hhobench.mesh.load import load_mesh

FILES = Path(__file__).parents[1] / "files"


def grid(*x):
    """Cells between these x, 2 deep and 1 high."""
    made = model.vtkRectilinearGrid()
    made.SetDimensions(len(x), 2, 2)
    for axis, values in zip("XYZ", (x, (0, 2), (0, 1)), strict=True):
        getattr(made, f"Set{axis}Coordinates")(numpy_to_vtk(np.array(values, float), deep=True))
    return made


def written(path, kind, data):
    writer = getattr(vtkIOXML, f"vtkXML{kind}Writer")()
    writer.SetFileName(str(path))
    writer.SetInputData(data)
    writer.Write()
    return path


def test_grids_blocks_and_time_steps_from_vtk(tmp_path, measure):
    curvilinear, blocks = vtkRectilinearGridToPointSet(), model.vtkMultiBlockDataSet()
    curvilinear.SetInputData(grid(0, 1, 3))
    curvilinear.Update()
    for number, (name, part) in enumerate({"steel": grid(0, 1), "air": grid(1, 3)}.items()):
        blocks.SetBlock(number, part)
        blocks.GetMetaData(number).Set(blocks.NAME(), name)
    (series := tmp_path / "a.pvd").write_text(
        '<VTKFile type="Collection"><Collection><DataSet timestep="0" file="a.vtr"/>'
        '<DataSet timestep="1" file="a.vts"/></Collection></VTKFile>'
    )
    for path in (
        written(tmp_path / "a.vtr", "RectilinearGrid", grid(0, 1, 3)),
        written(tmp_path / "a.vts", "StructuredGrid", curvilinear.GetOutput()),
        series,
        written(tmp_path / "a.vtm", "MultiBlockData", blocks),
    ):
        volumes, _, interior = measure(mesh := load_mesh(path))
        assert [*volumes, interior] == pytest.approx([2, 4, 1])
    assert {tag: cells.tolist() for tag, cells in mesh.cell_tags.items()} == {"steel": [0], "air": [1]}
    assert load_mesh(series).repairs == ("Read the first of 2 time steps.",)


def test_a_collection_of_structured_grids_in_xdmf(tmp_path, measure):
    def part(name, topology, geometry, *arrays):
        items = "".join(f'<DataItem Dimensions="{len(text.split())}">{text}</DataItem>' for text in arrays)
        return (
            f'<Grid Name="{name}"><Topology TopologyType="{topology}" Dimensions="2 2 3"/>'
            f'<Geometry GeometryType="{geometry}">{items}</Geometry></Grid>'
        )

    (tmp_path / "a.xmf").write_text(
        '<Xdmf><Domain><Grid GridType="Collection" CollectionType="Spatial">'
        + part("steel", "3DRectMesh", "VXVYVZ", "0 1 3", "0 2", "0 1")
        + part("air", "3DCoRectMesh", "ORIGIN_DXDYDZ", "0 0 3", "1 2 4")
        + "</Grid></Domain></Xdmf>"
    )
    volumes, _, interior = measure(mesh := load_mesh(tmp_path / "a.xmf"))
    assert ([*volumes, interior], mesh.cell_tags["air"].tolist()) == ([2, 4, 8, 8, 3], [2, 3])


def test_binary_openfoam_with_a_cell_zone(tmp_path, measure):
    folder = shutil.copytree(FILES / "foam/constant/polyMesh", tmp_path / "polyMesh")

    def packed(values, dtype, width=1):
        return b"\n%d\n(%s)\n" % (len(values) // width, np.array(values, float).astype(dtype).tobytes())

    def rewrite(name, body, kind=b"list"):
        (folder / name).write_bytes(b"FoamFile { format binary; class %s; }\n// * * //\n%s" % (kind, body))

    text = {file.name: file.read_text().partition("}")[2].partition("(")[2] for file in folder.iterdir()}
    rewrite("points", packed(re.findall(r"[-.\d]+", text["points"]), "<f8", 3))
    for name in ("owner", "neighbour"):
        rewrite(name, packed(re.findall(r"\d+", text[name]), "<i4"))
    nodes = " ".join(re.findall(r"4\s*\(([^)]*)\)", text["faces"])).split()
    rewrite("faces", packed(range(0, len(nodes) + 1, 4), "<i4") + packed(nodes, "<i4"), b"faceCompactList")
    rewrite("cellZones", b"1 ( air { type cellZone; cellLabels List<label> %s; } )" % packed([1], "<i4"))
    mesh = load_mesh(folder)
    assert (measure(mesh)[0].tolist(), mesh.cell_tags["air"].tolist()) == ([1, 1], [1])


def test_binary_fluent(tmp_path, measure):
    def packed(match):
        index, dtype = (3010, "<f8") if match[1] == b"10" else (2013, "<i4")
        body = np.array(match[3].split(), float).astype(dtype).tobytes()
        return b"(%d %s\n(%s)\nEnd of Binary Section   %d)" % (index, match[2], body, index)

    text = (FILES / "fluent2d.msh").read_bytes()
    (tmp_path / "a.msh").write_bytes(re.sub(rb"\((10|13) (\([^)]*\))\(([^)]*)\)\)", packed, text))
    mesh = load_mesh(tmp_path / "a.msh")
    assert (measure(mesh)[0].tolist(), len(mesh.face_tags["wall"])) == ([1, 1], 6)

"""The files in tests/mesh/files, against their known values."""

import gzip
import shutil
from pathlib import Path

import numpy as np
import pytest

import hhobench
from hhobench.errors import InputError
from hhobench.mesh.load import load_mesh

FILES = Path(__file__).parents[1] / "files"
# The number of cells, their volume, and the number of boundary faces.
SIZES = {
    (8, 2, 12): "abq_CPE4R.inp abq_comment_in_elements.inp abq_include.inp abq_instance_twice.inp "
    "abq_no_last_newline.inp abq_refpoint.inp abq_set_on_second.inp abq_surface.inp abq_two_node_blocks.inp "
    "abq_two_parts.inp blender_plane.obj fenics_series.xdmf fenicsx_tags.xdmf include.bdf no_end.mesh su2_names.su2 "
    "su2_no_last_newline.su2 two_zones.dat two_zones.su2 ucd.inp",
    (24, 3, 52): "arrays.vtu bit.vtk ghost.vtu i3.vti i3_lz4.vtu i3_rect.vtk",
    (30, 3, 35): " ".join(file.name for file in sorted(FILES.glob("hybrid*"))),
    (2, 2, 6): "fluent2d.msh squares.inp squares.mdpa squares.med squares.mfem squares.tec squares.xmf",
    (2, 2, 10): "abq_DC3D8.inp nas_blank.bdf foam foam/case.foam foam/constant/polyMesh",
    (24, 1, 24): "cube.cgns.gz cube.msh2 cube.unv cube_nogroups.med",
    (132, 2, 30): "periodic2_41.msh two2.msh.gz two2_41.msh two2_v1.msh umlaut.med withdata2.msh",
    (118, 2, 33): "triquad9.inp triquad9.med",
    (12, 3, 14): "i2.vtp znoise32.vtu",
    (4, 4, 18): "blocks.exo blocks_ioss.exo.gz",
    (2, 1, 4): "freefem.msh triangles.xml",
    (2, 0.5, 7): "fluent3d.cas",
    (2, 1, 8): "wedge6.exo",
    (3, 2.25, 8): "nas_cylindrical.bdf",
    (4, 4, 8): "salome2.med",
    (5, 2, 6): "second_order.unv",
    (8, 8, 24): "image_nodata.vtk salome3_poly.med",
    (12, 2, 20): "ng3.vol",
    (14, 2, 12): "ng2.vol",
    (18, 2.25, 42): "hidden.vtu",
    (20, 2.4e6, 46): "cp_pinchout.vtu",
    (24, 3, 14): "i2_strips.vtk",
    (30, 2, 12): "tri.1.node",
    (38, 2, 16): "plane_xz.msh",
    (158, 1, 40): "crack.msh",
    (382, 2, 274): "hexpyrtet.inp",
}
# The sizes of some cell tags, and of some face tags.
TAGS = {
    "blocks.exo blocks_ioss.exo.gz": ({"10": 1, "steel": 1, "20": 3, "air": 3}, {"5": 1, "inlet": 1}),
    "su2_names.su2 abq_surface.inp": ({}, {"inlet": 2, "outlet": 2}),
    "tri.1.node": ({}, {"3": 2}),
    "tag_voltage.vtu": ({"1": 4, "2": 4}, {}),
    "crack.msh": ({}, {"crack": 8}),
    "ng2.vol": ({}, {"inlet": 2}),
    "ng3.vol": ({"steel": 6, "air": 6}, {"inlet": 2}),
    "fenicsx_tags.xdmf": ({}, {"7": 2}),
    "umlaut.med": ({}, {"Außenwand": 10}),
    "salome2.med salome3_poly.med": ({"steel": 2}, {"inlet": 3}),
    "hybrid.inp hybrid.med hybrid_partitioned.msh": ({"steel": 1, "air": 29}, {"inlet": 1}),
    "hybrid_fields0.bdf hybrid_v1.msh hybrid.vtk": ({"1": 1, "2": 29}, {"3": 1}),
    "second_order.unv": ({"steel": 1, "air": 4}, {"inlet": 1}),
    "two_zones.dat": ({"steel": 4, "air": 4}, {}),
    "fluent3d.cas": ({"air": 1, "11": 1}, {"inlet": 1, "14": 6}),
    "foam": ({}, {"walls": 10}),
}


def each(table):
    return [(name, value) for names, value in table for name in names.split()]


def centres(mesh, faces):
    return [
        mesh.points[mesh.face_nodes[slice(*mesh.face_offsets[f : f + 2])]].mean(axis=0).tolist()
        for f in faces
    ]


def edited(folder, name, *changes):
    """A copy of a file, with pairs of old and new text."""
    data = (FILES / name).read_bytes()
    for old, new in zip(changes[::2], changes[1::2], strict=True):
        assert old.encode() in data
        data = data.replace(old.encode(), new.encode())
    (folder / name).write_bytes(data)
    return folder / name


@pytest.mark.parametrize(("name", "expected"), each((names, sizes) for sizes, names in SIZES.items()))
def test_sizes_and_tags(name, expected, measure):
    mesh = load_mesh(FILES / name)
    found = mesh.n_cells, measure(mesh)[0].sum(), np.count_nonzero(mesh.face_cells[:, 1] < 0)
    assert found == pytest.approx(expected, rel=1e-6)
    assert not [
        note for note in mesh.repairs if "Warning" in note or "truncated" in note or "Ignored" in note
    ]
    for tags, sizes in zip(
        (mesh.cell_tags, mesh.face_tags), dict(each(TAGS.items())).get(name, ()), strict=False
    ):
        assert {tag: len(tags.get(tag, ())) for tag in sizes} == sizes


@pytest.mark.parametrize("name", ["squares.inp", "squares.mdpa", "squares.mfem", "squares.xmf"])
def test_tags_are_in_the_right_place(name):
    mesh = load_mesh(FILES / name)
    assert mesh.cell_tags["air"].tolist() == [1]
    np.testing.assert_allclose(centres(mesh, mesh.face_tags["inlet"]), [[0, 0.5]], atol=1e-15)
    np.testing.assert_allclose(mesh.points.max(axis=0), [2, 1])


def test_a_set_on_the_second_block_of_elements():
    path = FILES / "abq_set_on_second.inp"
    assert load_mesh(path).cell_tags["air"].tolist() == [5, 6, 7]
    result = hhobench.solve(path, source={"air": 1, "default": 0})
    assert result.solution([[1.25, 0.75]]) == pytest.approx(0.0579, abs=5e-5)


def test_the_array_that_gives_the_tags():
    assert len(load_mesh(FILES / "tag_80grains.vtu").cell_tags) == 80
    mesh = load_mesh(FILES / "tag_voltage.vtu")
    assert mesh.cell_tags["1"].tolist() == np.flatnonzero(mesh.cell_arrays["facies"] == 1).tolist()


@pytest.mark.parametrize("name", ["hybrid_views22.msh", "hybrid_views41.msh"])
def test_appended_views_are_cell_arrays(name):
    mesh = load_mesh(FILES / name)  # A view's value is its own number plus that of the cell's volume.
    assert np.bincount(mesh.cell_arrays["perm"].astype(int)).tolist() == [0, 0, 1, 4, 25]
    assert mesh.cell_arrays["poro"][mesh.cell_tags["steel"]].tolist() == [3]


@pytest.mark.parametrize("name", ["squares.tec", "squares.xmf", "squares.med"])
def test_values_by_cell(name):
    assert load_mesh(FILES / name).cell_arrays["k"].tolist() == [0.5, 4]


@pytest.mark.parametrize(
    ("name", "note"),
    [
        ("only_bottom_saved.msh", "Warning: the model has a volume, but only faces were saved"),
        ("one_partition.msh", "Warning: the file holds only 1 of the mesh's 2 partitions"),
        ("periodic2_41.msh", "periodic links are not used"),
        ("hidden.vtu", "6 cells that the file marks as hidden"),
        ("cp_pinchout.vtu", "4 cells pinched to nothing"),
    ],
)
def test_notes(name, note):
    assert note in " ".join(load_mesh(FILES / name).repairs)


@pytest.mark.parametrize(
    ("name", "old", "new", "cause"),
    [
        ("squares.inp", "*End Part", "*NGEN\n1, 4\n*End Part", r"line 11: \*NGEN changes the mesh"),
        ("squares.inp", "CPS4R", "U12", "element type U12"),
        ("squares.inp", "*End Assembly", "", r"no \*END ASSEMBLY"),
        ("nas_cylindrical.bdf", "CORD2C", "CORD3G", "CORD3G is not supported"),
        ("nas_blank.bdf", "ENDDATA", "CIFHEX  9\nENDDATA", "CIFHEX may change the mesh"),
        ("nas_blank.bdf", "ENDDATA", "BEGIN SUPER=2\nENDDATA", "BEGIN SU.* may change the mesh"),
        ("squares.tec", "FEPOLYGON", "FEMIXED", "FEMIXED is not supported"),
        ("squares.mfem", "H1_2D_P1", "L2_T1_2D_P1", "periodic mesh"),
        ("squares.mfem", "MFEM mesh v1.3", "MFEM NC mesh v1.0", "'MFEM NC mesh v1.0' is not supported"),
        ("squares.xmf", 'Name="mesh"', 'Name="mesh" GridType="Subset"', "'subset' is not supported"),
        ("squares.xmf", '/DataItem[@Name="cells"]', "/Grid/Topology/DataItem", "cycle"),
        ("fluent2d.msh", "(45 (2", "(58 (1 1 2 3)(1 2))(45 (2", "cell tree is not supported"),
        ("fluent2d.msh", "(13 (0 1 7", "(13 (0 1 8", "only 7 of the faces"),
        ("blender_plane.obj", "\nf ", "\nsurf ", "'surf' is not supported"),
        (
            "withdata2.msh",
            "$EndElementData\n$Mesh",
            "$EndElementData\n$Nodes\n0 0 0 0\n$EndNodes\n$Mesh",
            "several",
        ),
    ],
)
def test_what_changes_the_mesh_and_is_not_understood_is_named(name, old, new, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        load_mesh(edited(tmp_path, name, old, new))


@pytest.mark.parametrize(
    "name",
    [
        "abq_surface.inp",
        "squares.tec",
        "nas_cylindrical.bdf",
        "su2_names.su2",
        "no_end.mesh",
        "blender_plane.obj",
        "ucd.inp",
        "squares.xmf",
        "fluent3d.cas",
        "freefem.msh",
        "ng2.vol",
        "second_order.unv",
        "squares.mdpa",
        "squares.mfem",
        "two2_v1.msh",
    ],
)
def test_text_as_people_save_it(name, tmp_path):
    def summary(path):
        mesh = load_mesh(path)
        return mesh.points.tolist(), mesh.face_nodes.tolist(), list(mesh.cell_tags), list(mesh.face_tags)

    data, path, expected = (FILES / name).read_bytes(), tmp_path / f"É {name.upper()}", summary(FILES / name)
    for changed in (
        b"\xef\xbb\xbf" + data.replace(b"\n", b" \r\n"),
        data.decode().encode("utf-16"),
        data.replace(b"\n", b"\r"),
        data.rstrip(),
        data + b"\n \n\x1a",
        gzip.compress(data),
    ):
        path.write_bytes(changed)
        assert summary(path) == expected


@pytest.mark.parametrize(
    ("content", "name", "message"),
    [
        ("two2_41.msh", "a.txt", r"looks like Gmsh: if so, rename it to end in \.msh"),
        ("blocks.exo", "a.nc", "looks like Exodus"),
        (
            "README.md",
            "a.mhs",
            r"'\.mhs' is not that of a known mesh format. Nor does its content look like one",
        ),
        (b"<!DOCTYPE html>\n<html>", "a.msh", "this is a web page"),
        (b"#!TDV112\1\0\0\0", "a.plt", "Tecplot's binary format"),
        (b"version https://git-lfs.github.com/spec/v1\n", "a.med", "Git LFS"),
        (b"Plain text\n", "a.med", "not an HDF5 file"),
    ],
)
def test_a_format_is_suggested_only_by_the_content(content, name, message, tmp_path):
    (tmp_path / name).write_bytes(content if isinstance(content, bytes) else (FILES / content).read_bytes())
    with pytest.raises(InputError, match=message):
        load_mesh(tmp_path / name)


@pytest.mark.parametrize(("name", "lines"), [("hybrid_fields0.bdf", 45), ("abq_two_parts.inp", 19)])
def test_a_cut_that_leaves_no_node_unused_gets_a_note(name, lines, tmp_path):
    (tmp_path / name).write_text("".join((FILES / name).read_text().splitlines(keepends=True)[:lines]))
    assert "Check that it is whole" in load_mesh(tmp_path / name).repairs[0]


def test_the_content_overrules_a_wrong_suffix(tmp_path):
    assert load_mesh(shutil.copy(FILES / "hidden.vtu", tmp_path / "a.vtk")).n_cells == 18


def test_tetgen_s_boundary_markers(tmp_path):
    (tmp_path / "a.node").write_text("4 3 0 0\n1 0 0 0\n2 3 0 0\n3 0 3 0\n4 0 0 3\n")
    (tmp_path / "a.ele").write_text("1 4 0\n1 1 2 3 4\n")
    (tmp_path / "a.face").write_text("2 1\n1 1 2 3 -5 1 -1\n2 1 2 4 0 1 -1\n# Generated by tetgen\n")
    mesh = load_mesh(tmp_path / "a.ele")
    assert {tag: centres(mesh, faces) for tag, faces in mesh.face_tags.items()} == {"-5": [[1, 1, 0]]}

import meshio
import pytest

from hhobench.errors import InputError
from hhobench.mesh.load import load_mesh

POINTS = [[0, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1], [1.0, 1, 1]]


def written(path, **data):
    meshio.write(path, meshio.Mesh(POINTS, [("tetra", [[0, 1, 2, 3], [1, 2, 3, 4]])], **data))
    return path


def test_sets_become_tags_whatever_the_encoding(tmp_path, measure):
    text = written(tmp_path / "a.inp", cell_sets={"Steel": [[1]]}).read_text()
    (tmp_path / "B.INP").write_text(text, encoding="utf-16")
    mesh = load_mesh(tmp_path / "B.INP")
    assert measure(mesh)[0] == pytest.approx([1 / 6, 1 / 3])
    assert {tag: cells.tolist() for tag, cells in mesh.cell_tags.items()} == {"Steel": [1]}


def test_references_become_tags(tmp_path):
    mesh = load_mesh(written(tmp_path / "a.meshb", cell_data={"medit:ref": [[3, 4]]}))
    assert {tag: cells.tolist() for tag, cells in mesh.cell_tags.items()} == {"3": [0], "4": [1]}


# On these meshio loops for ever, returns a part, or prints and exits.
@pytest.mark.parametrize(("suffix", "lost"), [("dat", 1), ("su2", 2), ("mdpa", 3), ("bdf", 2), ("avs", 1)])
def test_truncated_files_are_refused_without_printing(suffix, lost, tmp_path, capfd):
    path = written(tmp_path / f"a.{suffix}")
    path.write_text("".join(path.read_text().splitlines(keepends=True)[:-lost]))
    capfd.readouterr()
    with pytest.raises(InputError, match=f"a.{suffix}: .*truncated"):
        load_mesh(path)
    assert capfd.readouterr() == ("", "")


def test_a_format_with_no_counts_is_checked_as_far_as_it_can_be(tmp_path):
    path, text = tmp_path / "a.obj", "v 0 0 0\nv 1 0 0\nv 0 1 0\nv 1 1 0\nf 1 2 3\nf 2 4 3\n"
    path.write_text(text[:-3])
    with pytest.raises(InputError, match=r"line 6: .*truncated"):
        load_mesh(path)
    path.write_text(text[:-8])
    assert "may be truncated" in load_mesh(path).repairs[0]


@pytest.mark.parametrize("suffix", ["ply", "stl", "wkt"])
def test_triangles_that_meshio_writes_are_read(suffix, tmp_path, measure):
    meshio.write(
        tmp_path / f"a.{suffix}",
        meshio.Mesh([*POINTS[:3], [2.0, 2, 0]], [("triangle", [[0, 1, 2], [1, 3, 2]])]),
    )
    assert measure(load_mesh(tmp_path / f"a.{suffix}"))[0] == pytest.approx([0.5, 1.5])


@pytest.mark.parametrize("form", ["XML", "Binary", "HDF"])
def test_mixed_xdmf_in_each_encoding(form, tmp_path):
    cells = [("triangle", [[0, 1, 2]]), ("tetra", [[0, 1, 2, 3], [1, 2, 3, 4]])]
    data = {"region": [[9], [3, 4]], "K": [[[0.0, 0]], [[1.0, 2], [3, 4]]]}
    meshio.write(tmp_path / "a.xdmf", meshio.Mesh(POINTS, cells, cell_data=data), data_format=form)
    mesh = load_mesh(tmp_path / "a.xdmf")
    assert (list(mesh.cell_tags), list(mesh.face_tags)) == (["3", "4"], ["9"])
    assert mesh.cell_arrays["K"].tolist() == [[1, 2], [3, 4]]


@pytest.mark.parametrize(
    ("name", "form"),
    [
        ("a.msh", "ansys"),
        ("a.msh", "gmsh22"),
        ("a.msh", "gmsh"),
        ("a.vtk", "vtk42"),
        ("a.vtk", "vtk"),
        ("a.vtu", "vtu"),
        ("a.mesh", "medit"),
        ("a.node", "tetgen"),
        ("a.cgns", "cgns"),
        ("a.f3grid", "flac3d"),
        ("a.h5m", "h5m"),
        ("a.hmf", "hmf"),
        ("a.post", "permas"),
        ("a.lb8.ugrid", "ugrid"),
        ("a.xml", "dolfin-xml"),
        ("a.mdpa", "mdpa"),
    ],
)
def test_files_that_meshio_writes_are_read(name, form, tmp_path, measure):
    mesh = meshio.Mesh(POINTS, [("tetra", [[0, 1, 2, 3], [1, 2, 3, 4]])])
    meshio.write(tmp_path / name, mesh, form)
    assert measure(load_mesh(tmp_path / name))[0] == pytest.approx([1 / 6, 1 / 3])


def test_a_structured_grid(tmp_path, measure):
    (tmp_path / "a.vtk").write_text(
        "# vtk DataFile Version 3.0\nA title\nASCII\nDATASET STRUCTURED_POINTS\n"
        "DIMENSIONS 3 2 2\nORIGIN 0 0 0\nSPACING 1 2 3\n"
    )
    assert measure(load_mesh(tmp_path / "a.vtk"))[0] == pytest.approx([6, 6])

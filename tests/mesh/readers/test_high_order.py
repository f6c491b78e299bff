"""High-order cells in files that Gmsh, meshio and VTK wrote: their faces must follow the map that bent their nodes."""

import meshio
import numpy as np
import pytest

from hhobench import InputError, load_mesh, mesh_from_arrays
from hhobench.mesh import elements
from hhobench.mesh.bulges import loops_by_shape, weights_of
from hhobench.mesh.faceting import positions
from hhobench.mesh.layouts import vtk_layout
from hhobench.mesh.readers.gmsh_elements import TYPES, layout_of
from hhobench.mesh.repair import curving
from hhobench.mesh.repair.build import build_mesh
from hhobench.mesh.tangles import tangled_cells

pytestmark = pytest.mark.filterwarnings("ignore")
slow = pytest.mark.slow


def bent(points, sign=1):
    """A quadratic map that keeps volumes, or with the other sign its inverse."""
    bends = np.zeros_like(points)
    y, z = points[..., 1], points[..., 2:].sum(axis=-1)
    bends[..., 0] = 0.4 * y * (y + z) - 0.3 * z**2
    return points + sign * bends


def assert_bent(mesh, volume, curved_volumes, tolerance=1e-9):
    assert curved_volumes(mesh).sum() == pytest.approx(volume, abs=tolerance)
    for faces, loops in loops_by_shape(mesh, np.arange(mesh.n_faces)):
        weights = weights_of(loops.shape[1], 7)
        expected = bent(weights @ bent(mesh.points[loops], -1))
        # Nodes that only slide along a straight edge are not kept, so compare the distances across the faces.
        found = bent(positions(mesh, faces, loops, weights), -1) - bent(expected, -1)
        straight = bent(mesh.points[loops], -1)
        tangents = np.linalg.svd(straight - straight[:, :1])[2][:, : mesh.dimension - 1]
        assert abs(found - found @ tangents.swapaxes(1, 2) @ tangents).max() < tolerance


def hybrid(gmsh, dimension, order, complete=True, move=bent):
    """A unit square or cube of each kind of cell, whose quadrilaterals are parallelograms. Returns the volume."""
    gmsh.clear()
    geo, mesh = gmsh.model.geo, gmsh.model.mesh
    edge = geo.extrude([(0, geo.addPoint(0, 0, 0, 2))], 0, 1, 0, [2])[1]
    quads = geo.extrude([edge], 1, 0, 0, [1], recombine=True)
    triangles = geo.extrude([quads[0]], 1, 0, 0, [1])
    if dimension == 3:
        top = geo.extrude([quads[1], triangles[1]], 0, 0, 1, [1], recombine=True)[0]
        geo.extrude([top], 0, 0, 1)
    geo.synchronize()
    gmsh.option.setNumber("Mesh.SecondOrderIncomplete", not complete)
    gmsh.option.setNumber("Mesh.SecondOrderLinear", 1)
    mesh.generate(dimension)
    mesh.setOrder(order)
    gmsh.model.addPhysicalGroup(dimension, [tag for _, tag in gmsh.model.getEntities(dimension)])
    tags, points, _ = mesh.getNodes()
    for tag, point in zip(tags, move(points.reshape(-1, 3)), strict=True):
        mesh.setNode(tag, point, [])
    return dimension


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("complete", [True, False])
@pytest.mark.parametrize("order", [2, 3, 4, 5, *(pytest.param(each, marks=slow) for each in range(6, 10))])
def test_gmsh_s_own_format(gmsh, dimension, order, complete, tmp_path, curved_volumes):
    hybrid(gmsh, dimension, order, complete, move=lambda points: points)
    kinds, _, lists = gmsh.model.mesh.getElements(dimension)
    assert len(kinds) == 2 ** (dimension - 1)
    for kind, nodes in zip(
        kinds, lists, strict=True
    ):  # The table itself, which no check of the cells may rescue
        (shape, size), layout = TYPES[kind], layout_of(kind)
        at = np.array([gmsh.model.mesh.getNode(node)[0] for node in nodes[:size]])
        assert at[: len(layout)] == pytest.approx(layout @ at[: shape.corners], abs=1e-9)
    volume = hybrid(gmsh, dimension, order, complete)
    gmsh.write(str(tmp_path / "a.msh"))
    mesh = load_mesh(tmp_path / "a.msh")
    assert mesh.curved.order == order
    assert_bent(mesh, volume, curved_volumes)


# Gmsh leaves out or misnames some kinds of cell in the other combinations.
@pytest.mark.parametrize(
    ("suffix", "dimension", "order", "complete"),
    [
        *(
            (suffix, d, 2, whole)
            for suffix in ("vtk", "bdf", "su2")
            for d in (2, 3)
            for whole in (True, False)
        ),
        *(("inp", d, 2, d == 2) for d in (2, 3)),
        ("unv", 2, 2, False),
        *(pytest.param("med", d, 2, d == 2, marks=slow) for d in (2, 3)),
        *(pytest.param("cgns", *each, marks=slow) for each in ((3, 2, True), (2, 3, True))),
    ],
)
def test_gmsh_s_exports(gmsh, suffix, dimension, order, complete, tmp_path, curved_volumes):
    volume = hybrid(gmsh, dimension, order, complete)
    gmsh.write(str(path := tmp_path / f"a.{suffix}"))
    mesh = load_mesh(path)
    assert_bent(mesh, volume, curved_volumes, 1e-4 if suffix == "bdf" else 1e-9)


@pytest.mark.parametrize("dimension", [2, 3])
def test_medit(gmsh, dimension, tmp_path, curved_volumes):
    """The nodes are in Gmsh's order, which is not the format's. It has no pyramids of order 2."""
    hybrid(gmsh, dimension, 2, move=lambda points: points)
    names = {9: "TrianglesP2", 10: "QuadrilateralsQ2", 11: "TetrahedraP2", 12: "HexahedraQ2", 13: "PrismsP2"}
    tags, points, _ = gmsh.model.mesh.getNodes()
    kinds, cells, lists = gmsh.model.mesh.getElements(dimension)
    sections, volume = [("Vertices", bent(points.reshape(-1, 3))[tags.argsort()])], 0
    for kind, own, nodes in zip(kinds, cells, lists, strict=True):
        if kind in names:
            sections.append((names[kind], 1 + np.searchsorted(np.sort(tags), nodes).reshape(len(own), -1)))
            volume += gmsh.model.mesh.getElementQualities(own, "volume").sum()
    text = "".join(
        f"{name}\n{len(rows)}\n" + "".join(" ".join(map(str, row)) + " 1\n" for row in rows)
        for name, rows in sections
    )
    (path := tmp_path / "a.mesh").write_text(f"MeshVersionFormatted 2\nDimension 3\n{text}End\n")
    assert_bent(load_mesh(path), volume, curved_volumes)


@pytest.mark.parametrize("order", [2, 3])
def test_only_cells_with_a_negative_jacobian_are_tangled(gmsh, order, tmp_path, monkeypatch):
    """Gmsh bounds the Jacobians of a coarse torus that it has not optimised."""
    gmsh.clear()
    gmsh.model.occ.addTorus(0, 0, 0, 1, 0.3)
    gmsh.model.occ.synchronize()
    gmsh.model.addPhysicalGroup(3, [1])
    gmsh.option.setNumber("Mesh.SecondOrderIncomplete", 0)
    gmsh.option.setNumber("Mesh.SecondOrderLinear", 0)
    gmsh.model.mesh.setSizeCallback(lambda *_: 0.4)
    gmsh.model.mesh.generate(3)
    gmsh.model.mesh.setOrder(order)
    gmsh.write(str(path := tmp_path / "a.msh"))
    (cells,), found = gmsh.model.mesh.getElements(3)[1], []
    monkeypatch.setattr(
        curving, "tangled_cells", lambda *given: found.append(tangled_cells(*given)) or found[-1]
    )
    with pytest.raises(InputError, match=r'is tangled.*geometry = "straight"') as refusal:
        load_mesh(path)
    assert f"element {cells[found[0][0]]} " in str(refusal.value)
    assert gmsh.model.mesh.getElementQualities(cells[found[0]], "minDetJac").max() < 0
    assert load_mesh(path, "straight").n_cells == len(cells)


@pytest.mark.parametrize(
    ("dimension", "order", "complete"), [(2, 2, True), (2, 5, False), (3, 2, False), (3, 3, True)]
)
def test_arrays(gmsh, dimension, order, complete, curved_volumes):
    volume = hybrid(gmsh, dimension, order, complete)
    tags, points, _ = gmsh.model.mesh.getNodes()
    kinds, _, lists = gmsh.model.mesh.getElements(dimension)
    rows = [
        np.searchsorted(np.sort(tags), nodes).reshape(-1, TYPES[kind][1])
        for kind, nodes in zip(kinds, lists, strict=True)
    ]
    points, cells = points.reshape(-1, 3)[tags.argsort()], [cell for table in rows for cell in table]
    assert_bent(mesh_from_arrays(points, cells, order=order), volume, curved_volumes)
    with pytest.raises(InputError, match="no cell of order 7"):
        mesh_from_arrays(points, cells, order=7)


def two_cubes(shape, size):
    """Two cubes apart from each other, or two of their corners, with nodes in VTK's order."""
    cube = np.array([[x, y, z] for z in (0, 1) for x, y in ((0, 0), (1, 0), (1, 1), (0, 1))])
    cell = (
        vtk_layout(shape, size)[:size]
        @ cube[{4: [0, 1, 3, 4], 6: [0, 1, 3, 4, 5, 7], 8: slice(8)}[shape.corners]]
    )
    return (
        bent(np.r_[cell, cell + 2.0]),
        np.arange(2 * size).reshape(2, -1),
        {4: 1 / 3, 6: 1, 8: 2}[shape.corners],
    )


@pytest.mark.parametrize(
    ("shape", "size"),
    [(elements.TETRAHEDRON, size) for size in (10, 11, 14, 15)]
    + [(elements.PRISM, size) for size in (15, 18, 20, 21)]
    + [(elements.HEXAHEDRON, size) for size in (20, 21, 27)],
)
def test_second_order_nodes_in_any_order(shape, size, curved_volumes):
    points, table, volume = two_cubes(shape, size)
    for seed in range(3):
        columns = np.r_[
            : shape.corners, shape.corners + np.random.default_rng(seed).permutation(size - shape.corners)
        ]
        block = elements.table_block(shape, np.arange(2), table[:, columns])
        assert_bent(build_mesh(elements.Elements(points, [block], 2)), volume, curved_volumes)


@pytest.mark.parametrize(
    ("suffix", "kind"),
    [
        *((suffix, kind) for suffix in ("vtu", "mdpa", "vol", "msh") for kind in ("tetra10", "hexahedron20")),
        *(pytest.param(suffix, "hexahedron27", marks=slow) for suffix in ("xdmf", "exo", "hmf")),
        pytest.param("post", "tetra10", marks=slow),
    ],
)
def test_meshio_s_files(suffix, kind, tmp_path, curved_volumes):
    points, table, volume = two_cubes(
        elements.TETRAHEDRON if "tet" in kind else elements.HEXAHEDRON, int(kind[-2:])
    )
    meshio.Mesh(points, [(kind, table)]).write(path := tmp_path / f"a.{suffix}", {"msh": "gmsh"}.get(suffix))
    assert_bent(load_mesh(path), volume, curved_volumes)


def vtk_grid(kind, order):
    """The unit square or cube in cells of this type."""
    sources = pytest.importorskip("vtkmodules.vtkFiltersSources")
    source = sources.vtkCellTypeSource()
    source.SetCellType(kind)
    source.SetCellOrder(abs(order))
    source.SetCompleteQuadraticSimplicialElements(order < 0)
    source.SetBlocksDimensions(1, 1, 1)
    source.SetOutputPrecision(1)
    source.Update()
    return source.GetOutput()


def written(grid, path):
    from vtkmodules.vtkIOLegacy import vtkUnstructuredGridWriter
    from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridWriter

    writer = vtkXMLUnstructuredGridWriter() if path.suffix == ".vtu" else vtkUnstructuredGridWriter()
    writer.SetInputData(grid)
    writer.SetFileName(str(path))
    writer.Write()
    return load_mesh(path)


@pytest.mark.parametrize("suffix", ["vtu", "vtk"])
@pytest.mark.parametrize(
    ("kind", "order"),
    [
        *((kind, 2) for kind in (22, 23, 24, 25, 26, 27, 28, 29, 37)),
        *((kind, order) for kind in (69, 70, 71, 72, 73) for order in (2, 3, 5)),
        *((kind, -2) for kind in (69, 71, 73)),  # with nodes at the triangles' centres
    ],
)
def test_vtk_s_lagrange_cells(kind, order, suffix, tmp_path, curved_volumes):
    grid = vtk_grid(kind, order)
    points = np.asarray(grid.GetPoints().GetData())
    points[:] = bent(points)
    assert_bent(written(grid, tmp_path / f"a.{suffix}"), 1, curved_volumes)


@pytest.mark.parametrize("rational", [False, True])
@pytest.mark.parametrize("kind", [76, 77, 78, 79, 80])
def test_vtk_s_bezier_cells(kind, rational, tmp_path):
    """VTK evaluates its own faces, and each point must be a node of ours."""
    from scipy.spatial import KDTree

    grid = vtk_grid(kind, 3)
    from vtkmodules.util.numpy_support import numpy_to_vtk
    from vtkmodules.vtkCommonCore import reference

    points = np.asarray(grid.GetPoints().GetData())
    points += (
        0.01 * np.sin(points @ np.random.default_rng(0).uniform(-30, 30, (3, 3))) * np.ptp(points, axis=0)
    )
    if rational:
        weights = numpy_to_vtk(1 + 0.1 * np.sin(points @ [9, 17, 29]), deep=True)
        weights.SetName("RationalWeights")
        grid.GetPointData().SetRationalWeights(weights)
    curved, cell, found = written(grid, tmp_path / "a.vtu").curved, grid.GetCell(0), []
    for i, j in np.ndindex(2, 2):  # Next to the first corner, on the bottom face or the first edge
        place = np.array([1 + i, (1 - i) * j * (kind > 77), 0]) / curved.order
        cell.EvaluateLocation(reference(0), place, at := [0.0] * 3, [0.0] * cell.GetNumberOfPoints())
        found.append(at[: curved.nodes.shape[1]])
    assert KDTree(curved.nodes).query(found)[0].max() < 1e-12


def test_degrees_that_differ_by_direction_get_a_warning(tmp_path):
    """Eight nodes are not those of the usual quadrilateral here."""
    points = "0 0 0 3 0 0 3 1 0 0 1 0 1 -.1 0 2 -.1 0 1 1 0 2 1 0"
    (tmp_path / "a.vtk").write_text(
        f"# vtk DataFile Version 4.2\n\nASCII\nDATASET UNSTRUCTURED_GRID\nPOINTS 8 double\n{points}\nCELLS 1 9\n"
        "8 0 1 2 3 4 5 6 7\nCELL_TYPES 1\n70\nCELL_DATA 1\nFIELD f 1\nHigherOrderDegrees 3 1 int\n3 1 0\n"
    )
    mesh = load_mesh(tmp_path / "a.vtk")
    assert mesh.curved is None
    assert mesh.repairs[0].startswith("Warning: read 1 high-order cell by the corners alone")


def test_nastran_may_leave_out_any_node_of_an_edge(tmp_path, curved_volumes):
    corners = [(x, y, z) for z in (0, 1) for x, y in ((0, 0), (1, 0), (1, 1), (0, 1))]
    grids = "".join(
        f"GRID,{at},,{x:.1f},{y:.1f},{z:.1f}\n" for at, (x, y, z) in enumerate([*corners, (1.3, 0, 0.5)], 1)
    )
    (tmp_path / "a.bdf").write_text(f"BEGIN BULK\n{grids}CHEXA,1,1,1,2,3,4,5,6\n,7,8,,,,,,9\nENDDATA\n")
    assert curved_volumes(load_mesh(tmp_path / "a.bdf")) == pytest.approx([1.1])


@pytest.mark.parametrize(("space", "first"), [("H1_3D_P3", 0.5 - 0.05**0.5), ("Cubic", 1 / 3)])
def test_mfem_s_nodes(space, first, tmp_path, curved_volumes):
    """One cube, whose vertices are numbered backwards. An edge's nodes run from its lower vertex."""
    cube = np.array([[x, y, z] for z in (0, 1) for x, y in ((0, 0), (1, 0), (1, 1), (0, 1))], float)
    steps, nodes = (first, 1 - first), list(cube[::-1])
    for edge in ("10", "21", "32", "30", "54", "65", "76", "74", "40", "51", "62", "73"):
        start, end = cube[[*map(int, edge)]]
        nodes += [start + t * (end - start) for t in steps]
    for face in ("3210", "0154", "1265", "2376", "3047", "4567"):
        a, b, _, d = cube[[*map(int, face)]]
        nodes += [a + u * (b - a) + v * (d - a) for v in steps for u in steps]
    (tmp_path / "a.mesh").write_text(
        "MFEM mesh v1.0\ndimension\n3\nelements\n1\n1 5 7 6 5 4 3 2 1 0\nboundary\n0\nvertices\n8\nnodes\n"
        f"FiniteElementSpace\nFiniteElementCollection: {space}\nVDim: 3\nOrdering: 1\n"
        f"{' '.join(map(str, bent(np.r_[nodes, np.zeros((8, 3))]).ravel()))}\n"
    )
    assert_bent(load_mesh(tmp_path / "a.mesh"), 1, curved_volumes)

"""Includes and referenced files: in the key, on the workers, and within the limits."""

import gzip
import shutil
from pathlib import Path

import pytest

import hhobench
from hhobench.errors import InputError
from hhobench.mesh.load import load_mesh
from hhobench.mesh.spec import mesh_files
from hhobench.store.meshes import fetched, file_identity, upload
from hhobench.store.store import Store

FILES = Path(__file__).parents[1] / "files"


def on_a_worker(path, tmp_path):
    """The mesh from the store's copy, once the user's folder is gone."""
    store, identity = Store(tmp_path / "runs.zarr", create=True), file_identity(path)
    upload(store, path, identity)
    shutil.rmtree(tmp_path / "user")
    with fetched(store, identity, "the mesh") as copy:
        return load_mesh(copy)


@pytest.mark.parametrize(
    ("name", "other"),
    [
        ("include.bdf", "upper_row.blk"),
        ("abq_include.inp", "abq_nodes.txt"),
        ("tri.1.ele", "tri.1.edge"),
        ("hybrid.pvtu", "hybrid_0.vtu"),
        ("triangles.xml", "triangles_physical_region.xml"),
        ("foam", "foam/constant/polyMesh/boundary"),
    ],
)
def test_other_files_are_in_the_key_and_reach_the_workers(name, other, tmp_path):
    folder = shutil.copytree(FILES, tmp_path / "user")
    mesh, before = load_mesh(folder / name), file_identity(folder / name)
    assert before == file_identity(FILES / name)
    (folder / other).write_bytes((folder / other).read_bytes() + b"\n")
    assert file_identity(folder / name) != before
    copy = on_a_worker(folder / name, tmp_path)
    assert (copy.n_cells, list(copy.cell_tags), list(copy.face_tags)) == (
        mesh.n_cells,
        list(mesh.cell_tags),
        list(mesh.face_tags),
    )


@pytest.mark.parametrize(
    "written", ["../parts/nodes.txt", r"..\parts\NODES.TXT", "../job/link/nodes.txt", "ABSOLUTE"]
)
def test_any_path_to_an_include_works_on_a_worker(written, tmp_path):
    job, parts = tmp_path / "user/job", tmp_path / "user/parts"
    job.mkdir(parents=True)
    parts.mkdir()
    (job / "link").symlink_to(parts)
    nodes = shutil.copy(FILES / "abq_nodes.txt", parts / "nodes.txt")
    text = (FILES / "abq_include.inp").read_text()
    (job / "a.inp").write_text(text.replace("abq_nodes.txt", written.replace("ABSOLUTE", str(nodes))))
    assert on_a_worker(job / "a.inp", tmp_path).n_cells == 8


@pytest.mark.slow
def test_a_sweep_solves_again_when_an_include_changes(tmp_path):
    def cells():
        pipeline = {"cases": [{"mesh": str(tmp_path / "include.bdf"), "source": 1}]}
        return hhobench.run(pipeline, tmp_path / "runs.zarr", workers=1).cells.values.ravel()[0]

    shutil.copy(FILES / "include.bdf", tmp_path)
    lines = (FILES / "upper_row.blk").read_text().splitlines(keepends=True)
    for lost in (0, 1):
        (tmp_path / "upper_row.blk").write_text("".join(lines[lost:]))
        assert cells() == 8 - lost


@pytest.mark.parametrize(
    ("suffix", "include", "wrapper"),
    [
        ("inp", "*INCLUDE, INPUT={}\n", "{}"),
        ("bdf", "INCLUDE '{}'\n", "{}"),
        ("vtm", '<DataSet file="{}"/>', '<VTKFile type="vtkMultiBlockDataSet">{}</VTKFile>'),
        ("xdmf", '<include href="{}"/>', "<Xdmf>{}</Xdmf>"),
    ],
)
def test_cycles_and_includes_that_multiply(suffix, include, wrapper, tmp_path):
    for level in range(12):
        (tmp_path / f"{level}.{suffix}").write_text(
            wrapper.format(include.format(f"{level + 1}.{suffix}") * 10)
        )
    with pytest.raises(InputError, match=rf"needs the file .*12\.{suffix}"):
        mesh_files(tmp_path / f"0.{suffix}")
    for last, cause in (("", "unpacks to more than"), (include.format(f"9.{suffix}"), "form a cycle")):
        (tmp_path / f"12.{suffix}").write_text(wrapper.format(last))
        with pytest.raises(InputError, match=rf"0\.{suffix}: .*{cause}"):
            mesh_files(tmp_path / f"0.{suffix}")


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.msh.gz", lambda: gzip.compress(b"$MeshFormat\n") + gzip.compress(b" " * 2**24) * 200),
        ("a.dat", lambda: b"VARIABLES = X Y\nZONE I=9000 J=5000\n90000000*1.5\n"),
        (
            "a.inp",
            lambda: (
                b"*Part, name=p\n*Node\n%s*Element, type=CPS3\n*End Part\n%s"
                % (b"1, 0, 0\n" * 10**5, b"*Instance, name=i, part=p\n*End Instance\n" * 10**4)
            ),
        ),
    ],
    ids=["gzip", "repeats", "instances"],
)
def test_files_that_unpack_past_the_limit(name, content, tmp_path):
    (tmp_path / name).write_bytes(content())
    with pytest.raises(InputError, match="to more than the limit of 256 MiB"):
        load_mesh(tmp_path / name)

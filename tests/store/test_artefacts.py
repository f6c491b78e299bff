import json
import os

import numpy as np
import pytest
import zarr

from hhobench.mesh.mesh import Mesh
from hhobench.store import arrays
from hhobench.store.artefacts import inventory, prune, read_artefact, read_if_sound, write_artefact
from hhobench.store.store import Store


@pytest.fixture
def store(tmp_path, monkeypatch):
    monkeypatch.setattr(arrays, "CHUNK_BYTES", 256)
    return Store(tmp_path / "store", create=True)


@pytest.mark.parametrize("dtype", ["bool", "uint8", "int32", "uint32", "int64", "float32", "float64"])
@pytest.mark.parametrize("shape", [(), (0,), (3, 0), (0, 3), (1,), (257,), (101, 3), (2, 50, 7)])
def test_arrays_round_trip_and_zarr_python_reads_them(store, dtype, shape):
    array = np.array(np.random.default_rng(0).random(shape) * 3, order="F").astype(int).astype(dtype)
    write_artefact(store, "operator/a", array, {})
    back = read_artefact(store, "operator/a").value
    assert back.flags.c_contiguous and back.flags.writeable and back.dtype.isnative
    np.testing.assert_array_equal(back, array, strict=True)
    through_zarr = zarr.open_group(store.location.address, mode="r")["artefacts/operator/a/array"][...]
    np.testing.assert_array_equal(through_zarr, array, strict=True)


def test_classes_and_unusual_values_round_trip(store):
    tags = {"a/../b é": np.arange(2), "": np.arange(3)}
    mesh = Mesh(
        np.eye(2), np.arange(3), np.arange(4), np.ones((2, 2), np.int32), np.int64(7), tags, {}, ("x",)
    )
    write_artefact(store, "mesh/a", (mesh, None, [float("inf"), 1.0, 1, True], {"array": "text"}), {})
    back, nothing, numbers, table = read_artefact(store, "mesh/a").value
    assert (type(back), back.n_cells, back.repairs, nothing) == (Mesh, 7, ("x",), None)
    assert {tag: list(cells) for tag, cells in back.cell_tags.items()} == {"a/../b é": [0, 1], "": [0, 1, 2]}
    assert repr(numbers) == "[inf, 1.0, 1, True]"
    assert table == {"array": "text"}


def flip(path):
    content = bytearray(path.read_bytes())
    content[9] ^= 1
    path.write_bytes(content)


DAMAGE = {
    "truncated": lambda at: os.truncate(at / "array/c.1", 100),
    "missing": lambda at: (at / "array/c.1").unlink(),
    "flipped bit": lambda at: flip(at / "array/c.1"),
    "another chunk": lambda at: (at / "array/c.1").write_bytes((at / "array/c.0").read_bytes()),
    "no marker": lambda at: (at / "zarr.json").unlink(),
    "half a marker": lambda at: os.truncate(at / "zarr.json", 60),
    "edited marker": lambda at: (at / "zarr.json").write_text(
        (at / "zarr.json").read_text().replace("float64", "int64")
    ),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_damage_is_never_read_as_data(store, damage):
    write_artefact(store, "operator/a", np.arange(100.0), {})
    DAMAGE[damage](store.files.root / "artefacts/operator/a")
    assert read_if_sound(store, "operator/a") is None
    write_artefact(store, "operator/a", np.arange(100.0), {})
    assert read_if_sound(store, "operator/a").value.sum() == 4950


def test_pruning_removes_the_oldest_first_and_keeps_mesh_files(store):
    for age, name in enumerate(["operator/new", "operator/old", "file/mesh"]):
        write_artefact(store, name, np.zeros(100), {})
        for path in (store.files.root / "artefacts" / name).rglob("*"):
            os.utime(path, (1000 - age, 1000 - age))
    size = inventory(store)["operator/new"]
    assert prune(store, size) == (size, size)
    assert list(inventory(store)) == ["operator/new"]
    prune(store)
    assert not inventory(store) and read_artefact(store, "file/mesh")
    assert json.loads((store.files.root / "zarr.json").read_text())["attributes"] == {"hhobench_format": 1}

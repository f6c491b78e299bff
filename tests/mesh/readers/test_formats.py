import contextlib
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from hhobench.errors import InputError
from hhobench.mesh.load import load_mesh


def summary(mesh):
    tags = [
        sorted(members.tolist() for members in tags.values()) for tags in (mesh.cell_tags, mesh.face_tags)
    ]
    return mesh.points.tolist(), mesh.face_nodes.tolist(), mesh.face_cells.tolist(), tags


def test_every_format_gives_the_same_mesh(sample, write, measure):
    mesh = load_mesh(write(sample))
    volumes, _, interior = measure(mesh)
    planar = sample.startswith("2d")
    assert [*volumes, interior] == pytest.approx([1, 0.5, 0.5, 2] if planar else [1, 1 / 3, 1])
    assert mesh.repairs == (() if planar else ("Reversed 1 face loop that pointed inwards.",))
    cell_tags = {tag: cells.tolist() for tag, cells in mesh.cell_tags.items()}
    if sample.endswith(("typ2", "off", "ele")):
        assert cell_tags == mesh.face_tags == {}
        return
    more = dict.fromkeys(["béton armé", "5", "extra"], [1, 2]) if sample.endswith("msh") else {}  # noqa: RUF024
    assert cell_tags == {"1": [0], "2": [1, 2] if planar else [1], **more}
    assert set(mesh.face_tags) == ({"5", "inlet"} if more else {"5"} if planar else set())
    for faces in mesh.face_tags.values():
        assert mesh.points[mesh.face_nodes.reshape(-1, 2)[faces]].tolist() == [[[0, 1], [0, 0]]]


def test_encodings_line_endings_and_letter_case(text_sample, write):
    expected = summary(load_mesh(write(text_sample)))
    for change in (
        lambda data: b"\xef\xbb\xbf" + data.replace(b"\n", b" \r\n"),
        lambda data: data.decode().encode("utf-16"),
        lambda data: data.decode().encode("utf-16-be"),
        lambda data: data.decode().encode("cp1252"),
        lambda data: data.replace(b"\n", b"\r"),
        lambda data: data.replace(b" ", b"\t ").rstrip(),
        bytes.upper,
        bytes.lower,
    ):
        assert summary(load_mesh(write(text_sample, change, lambda name: f"É {name.upper()}"))) == expected


def test_a_file_truncated_anywhere_is_refused(sample, write):
    path = write(sample)
    data = path.read_bytes()
    # Legacy VTK has no closing keyword, and is a whole file wherever an optional section could begin.
    whole = [match.start() for match in re.finditer(rb"\n(LINES|CELL_DATA)", data)]
    end = len(data.rstrip()) if "text" in sample else len(data) - 1
    if sample.endswith("mesh"):  # Medit's End is optional.
        whole, end = [data.index(b"\nTriangles")], data.index(b"\nEnd")
    for size in {
        *range(0, end, 5),
        *range(end - 30, end),
        *(line.end() for line in re.finditer(b"\n", data[:end])),
    }:
        if size not in whole and size - 1 not in whole:
            path.write_bytes(data[:size])
            with pytest.raises(InputError, match=re.escape(path.name)):
                load_mesh(path)


@pytest.mark.parametrize("count", [12, pytest.param(150, marks=pytest.mark.slow)])
def test_a_damaged_file_gives_a_mesh_or_an_input_error_within_the_caps(count):
    script = Path(__file__).with_name("fuzz.py")
    environment = os.environ | {"PYTHONPATH": str(script.parents[3])}
    done = subprocess.run(
        [sys.executable, script, str(count)], capture_output=True, text=True, env=environment
    )
    assert done.returncode == 0, done.stdout + done.stderr
    read, refused = map(int, re.findall(r"(\d+) (?:read|refused)", done.stdout))
    assert min(read, refused) > 10 * count


def test_a_damaged_file_is_refused_or_gives_a_valid_mesh(sample, write, measure):
    rng, path = np.random.default_rng(0), write(sample)
    data = path.read_bytes()
    words = list(re.finditer(rb"\w+|[\x00-\x08]", data))
    for _ in range(40):
        word, other = words[rng.integers(len(words))], [b"", b"-1", b"0", b"7", b"nan", b"1" * 13, b"\xff"]
        path.write_bytes(data[: word.start()] + other[rng.integers(len(other))] + data[word.end() :])
        with contextlib.suppress(InputError):
            measure(load_mesh(path))


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("2d-2.2-text.msh", "$Nodes\n6", "$Nodes\n1000000000000", "line 11: .*limit of 400,000,000"),
        ("2d-2.2-text.msh", "$Nodes\n6", "$Nodes\n300000000", "truncated, or a count"),
        ("2d-2.2-text.msh", "$Elements\n6", "$Elements\n300000000", "line 27: only 6 of 300,000,000"),
        ("2d-2.2-text.msh", "$Elements\n6", "$Elements\n5", "line 26: there is more"),
        ("2d-2.2-text.msh", "30 2 0 0", "30 nan 0 0", "line 14: .*NaN"),
        ("2d-2.2-text.msh", "30 2 0 0", "30 2,5 0 0", "line 14: .*'2,5'.*decimal point"),
        ("2d-2.2-text.msh", "30 2 0 0", "20 2 0 0", "node 20 is defined twice"),
        ("2d-2.2-text.msh", "30 2 0 0", "30 2 0 1", "surface in 3D.*element"),
        ("2d-4.1-text.msh", "3 20 30 60", "3 20 31 60", "element 3 has the node index 31"),
        ("2d-4.1-text.msh", "3 20 30 60", "3 20 30 10", "element 3 has no area"),
        ("2d-4.1-text.msh", "1 6 10 60", "1 1000000000000 10 60", "line 17: .*limit"),
        ("2d-4.1-text.msh", "4.1", "3.0", "version '3.0'"),
        ("2d-text.typ2", "3 2 3 6", "3 2 3 0", r"cell 2 \(line 12\) has the node index 0"),
        ("2d-text.typ2", "\n6\n", "\n1e12\n", "line 2: .*limit"),
        ("2d-text.off", "3 1 5 4", "3 1 5 6", r"cell 2 \(line 13\) has the node index 6"),
        ("2d-text.off", "3 1 5 4", "3 1 5 4.5", "line 13: expected a whole number"),
        ("2d-text.mesh", "2 6 5 2", "2 6 6 2", r"cell 2 \(the triangle on line 18\) has no area"),
        ("2d-text.mesh", "Triangles 2", "Triangles 1", "line 18: .*too small"),
        ("2d-text.mesh", "Triangles", "TrianglesP4", "not supported"),
        ("3d-4.2-text.vtk", "42 14", "42 10", "cell 1 .* wrong for a tetrahedron"),
        ("3d-4.2-text.vtk", "31 6", "31 5", "faces of cell 0"),
        ("3d-text.vtu", 'Points="9"', 'Points="1000000000000"', "limit"),
        ("3d-inline.vtu", 'Points="9"', 'Points="10"', "27 values, not 30"),
        ("3d-inline.vtu", "ZLib", "Zstd", "not supported"),
        ("3d-text.1.ele", "8 0.5 0.5 2", "8 0.5 NaN 2", r"1\.node, line 10: .*NaN"),
        ("3d-text.1.ele", "4 3 7 4 8", "4 3 7 4 9", r"cell 1 \(line 10\) has the node index 9"),
    ],
)
def test_errors_name_the_line_or_the_cell(name, old, new, message, write):
    with pytest.raises(InputError, match=f"{name}: .*{message}"):
        load_mesh(write(name, lambda data: data.replace(old.encode(), new.encode())))


def test_second_order_triangles_from_triangle(tmp_path, measure):
    (tmp_path / "a.node").write_text("6 2 0 1\n1 0 0 1\n2 1 0 1\n3 0 1 1\n4 .6 .6 1\n5 0 .5 1\n6 .5 0 1\n")
    (tmp_path / "a.ele").write_text("1 6 1\n1 1 2 3 4 5 6 7\n")
    mesh = load_mesh(tmp_path / "a.node")
    assert (measure(mesh)[0].tolist(), list(mesh.cell_tags)) == ([0.5], ["7"])
    assert (mesh.repairs, mesh.curved.nodes[1].tolist()) == ((), [0.6, 0.6])


def test_the_pieces_of_a_vtu_are_joined(write, measure):
    def doubled(data):
        piece = re.search(rb"(?s)<Piece.*</Piece>", data)[0]
        mirrored = re.sub(rb'(?s)(?<=format="ascii">)[^<]*', lambda text: negated(text[0]), piece, count=1)
        return data.replace(piece, piece + mirrored)

    def negated(text):
        return " ".join(
            map(str, (np.array(text.split(), float).reshape(-1, 3) * [1, 1, -1]).ravel())
        ).encode()

    mesh = load_mesh(write("3d-text.vtu", doubled))
    assert (measure(mesh)[2], mesh.cell_tags["2"].tolist()) == (3, [1, 3])

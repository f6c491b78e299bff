import re
import tomllib

import pytest

from hhobench import InputError
from hhobench.sweep.config.pipeline import read_pipeline

CLEAN = """# Smoothers
name = "study"
description = "a study"
exclusive = true

[[cases]]
mesh = "meshes\\\\plate.msh"
damping = [0.5, 1.0]
rtol = 1e-8
source = -1.5
max_iterations = 10
neumann = {"x < 1" = 0, 10 = "it's # 1"}
"""


def read(tmp_path, content):
    path = tmp_path / "study.toml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    pipeline = read_pipeline(path)
    return pipeline.name, pipeline.exclusive, pipeline.blocks


TYPED = {
    "a code page in a comment": CLEAN.replace("Smoothers", "café").encode("cp1252"),
    "a code page in the description": CLEAN.replace("a study", "平滑 研究").encode("gbk"),
    "a code page whose bytes include a backslash": CLEAN.replace("a study", "表示").encode("shift_jis"),
    "a code fence": f"```toml\n{CLEAN}```\n",
    "no-break spaces": CLEAN.replace(" = ", "\u00a0=\u00a0"),
    "zero-width spaces": CLEAN.replace("\nrtol", "\n\u200brtol"),
    "a byte-order mark where two files were joined": CLEAN.replace("[[cases", "\ufeff[[cases"),
    "an end-of-file mark": CLEAN + "\x1a",
    "curly quotes": CLEAN.replace('"study"', "\u201cstudy\u201d").replace('"x < 1"', "\u2018x < 1\u2019"),
    "dashes": CLEAN.replace("-1.5", "\u20131.5").replace("1e-8", "1e\u22128"),
    "Python's True": CLEAN.replace("true", "True"),
    "short numbers": CLEAN.replace("[0.5, 1.0]", "[.5, 1.]").replace("1e-8", "1.d-8"),
    "capitals": CLEAN.replace("cases", "Cases").replace("name", "NAME").replace("mesh =", "Mesh ="),
    "a flag's dashes": CLEAN.replace("max_it", "max-it"),
    "a Windows path": CLEAN.replace("\\\\", "\\"),
    "a table on several lines": CLEAN.replace('{"x < 1" = 0, ', '{\n "x < 1" = 0, # left\n').replace(
        "}", ",\n}"
    ),
}


@pytest.mark.parametrize("way", TYPED)
def test_what_has_one_meaning_is_accepted(tmp_path, way):
    assert TYPED[way] not in (CLEAN, CLEAN.encode())
    assert read(tmp_path, TYPED[way]) == read(tmp_path, CLEAN)


def test_a_repair_elsewhere_changes_no_text(tmp_path):
    line = "solution = '''\u201cTrue\u201d .5\n{ \u2013,}'''\n"
    blocks = read(tmp_path, CLEAN.replace("true", "True") + line)[2]
    assert blocks[0].axes[-1].rows == [(tomllib.loads(line)["solution"],)]


CAUSES = {
    "tau = 0,5": "The decimal mark is a point",
    "degree = [1; 2]": "Separate a list's values with commas",
    "degree = [1 2]": "Separate a list's values with commas",
    "degree = (1, 2)": "A list needs square brackets",
    "degree = 1, 2": "A list needs square brackets",
    "degree: 1": "with = and not a colon",
    'dirichlet = {"left": 1}': "A table is written {key = value}",
    "degree =": "The key has no value",
    "degree = 01": "no leading zero",
    "smoother = face": "Text needs quotes",
    "solution = 2*x": "Text needs quotes",
    'smoother = "face': "A quote is not closed",
    "// degree = 1": "A comment starts with #",
    "rtol = 1e-6": "A key is given twice",
    "<<<<<<< HEAD": "merge conflict",
    "the second block": "A line is key = value",
}


@pytest.mark.parametrize("line", CAUSES)
def test_the_rest_is_refused_with_its_line_and_cause(tmp_path, line):
    with pytest.raises(InputError, match=rf"line 13\b.*{re.escape(CAUSES[line])}"):
        read(tmp_path, f"{CLEAN}{line}\n")


def test_a_file_that_is_not_whole_text_is_refused(tmp_path):
    with pytest.raises(InputError, match="word processor"):
        read(tmp_path, "{\\rtf1\\ansi " + CLEAN)
    with pytest.raises(InputError, match="UTF-16 text, but is cut short"):
        read(tmp_path, CLEAN.encode("utf-16")[:-1])
    with pytest.raises(InputError, match="line 7: this is not UTF-8"):
        read(tmp_path, CLEAN.replace("plate", "plâte").encode("cp1252"))

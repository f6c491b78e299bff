from argparse import ArgumentParser

import pytest

from hhobench import InputError
from hhobench.cli import main
from hhobench.cli.flags import add_parameters, given_parameters
from hhobench.parameters import PARAMETERS


def given(*words):
    parser = ArgumentParser()
    add_parameters(parser, PARAMETERS)
    return given_parameters(parser.parse_args(words), PARAMETERS)


def test_the_tables_of_a_repeated_flag_merge():
    assert given(
        *("--dirichlet", "{left = 1}", "--dirichlet", '{"right": 0, "left": 1}'),
        *("--constants", "a=1", "--constants", "{b = 2}", "--degree", "2", "--degree", "2.0"),
        *("--robin", "{top = {coefficient = 1}}", "--robin", "{top = {ambient = 2}}", "--diagnostics"),
    ) == {
        "dirichlet": {"left": 1, "right": 0},
        "constants": {"a": 1, "b": 2},
        "degree": 2,
        "robin": {"top": {"coefficient": 1, "ambient": 2}},
        "diagnostics": True,
    }


@pytest.mark.parametrize(
    "words",
    [
        ("--degree", "1", "--degree", "2"),
        ("--neumann", "left", "--neumann", "right"),
        ("--dirichlet", "0", "--dirichlet", "{left = 1}"),
        ("--dirichlet", "{left = 0}", "--dirichlet", "{left = 1}"),
        ("--dirichlet", '{"left": 0, "left": 1}'),
    ],
)
def test_any_other_repetition_is_refused(words):
    with pytest.raises(InputError, match=f"{words[0]}: .* is given twice"):
        given(*words)


def test_vectors_and_points():
    assert given(
        "--source", "[0, -1]", "--solution", "[sin(y), 0]", "--quantities", "{tip = [0.6, 0.2]}"
    ) == {
        "source": [0, -1],
        "solution": "[sin(y), 0]",
        "quantities": {"tip": [0.6, 0.2]},
    }


@pytest.mark.parametrize(
    "words",
    [
        "run quick --store a --store b",
        "solve voronoi:4 --threads 1 --threads=2",
        "prune a --keep 1 --keep 2",
        "compare a --name x --name y",
        "report a --output x.html --output y.html",
        "mesh voronoi:4 --levels 2 --levels 3",
    ],
)
def test_no_command_drops_a_repeated_flag(words, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(words.split()) == 2 and "is given twice" in capsys.readouterr().err

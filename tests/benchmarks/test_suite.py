"""Every benchmark runs, as asv finds and calls it, and the iteration counts are the committed ones."""

import ast
import json
import math
from functools import cache
from pathlib import Path

import pytest

import hhobench
from benchmarks.baseline import BASELINE, SUITES, counts_in

discovery = pytest.importorskip("asv_runner.discovery")

FOLDER = Path(__file__).parents[2] / "benchmarks" / "suite"
with pytest.MonkeyPatch.context() as patch:
    patch.syspath_prepend(FOLDER.parent)
    BENCHMARKS = {benchmark.name: benchmark for benchmark in discovery.disc_benchmarks(str(FOLDER))}


@cache
def table_of(suite):
    return next(each for each in SUITES if each.__name__ == suite)().setup_cache()


@pytest.mark.parametrize("suite", [suite.__name__ for suite in SUITES])
def test_iteration_counts_are_the_baselines(suite):
    expected = json.loads(BASELINE.read_text())[suite]
    assert counts_in(table_of(suite)) == expected, "If the change is meant, run `make bench-baseline`."


def in_ci(name):
    """Each benchmark of sweeps runs one to set up, so one stands for them all."""
    return not name.startswith("sweeps.") or name.endswith("time_sweep")


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=() if in_ci(name) else pytest.mark.slow) for name in BENCHMARKS]
)
def test_a_benchmark_gives_a_positive_number(name):
    benchmark = BENCHMARKS[name]
    if benchmark.params:
        benchmark.set_param_idx(0)
    if ".track_" in name and name.startswith(
        ("adaptive.Adapted.", "convergence.", "hard.", "navier_stokes.", "terms.", "transport.", "vector.")
    ):
        benchmark.insert_param(table_of(name.split(".")[1]))
    assert not benchmark.do_setup(), "it was skipped"
    benchmark.repeat = benchmark.min_run_count = 1
    value = benchmark.do_run()
    assert 0 < (value["samples"][0] if benchmark.type == "time" else value) < math.inf


def test_the_suite_uses_only_public_names():
    nodes = [node for file in FOLDER.glob("*.py") for node in ast.walk(ast.parse(file.read_text()))]
    attributes = [node for node in nodes if isinstance(node, ast.Attribute)]
    used = {node.attr for node in attributes if getattr(node.value, "id", "") == "hhobench"}
    assert {"solve", "run"} <= used <= set(hhobench.__all__)
    assert not [node.attr for node in attributes if node.attr.startswith("_")]
    imports = [ast.unparse(node) for node in nodes if isinstance(node, ast.Import | ast.ImportFrom)]
    assert {line for line in imports if "hhobench" in line} == {"import hhobench"}

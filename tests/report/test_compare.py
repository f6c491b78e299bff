import pytest

from hhobench.cli import main
from hhobench.store.records import unsolved
from tests.report.made_up import made_up, record_of

BLOCK = {"mesh": ["cartesian2d:4", "voronoi:4"], "degree": [0, 1]}


@pytest.fixture
def compare(tmp_path, capsys):
    """The exit code and output when one case of the four changes."""

    def run(change, *flags, old=None):
        for name, given in (("old", old or {}), ("new", change)):

            def record(case, given=given):
                changed = given if (case.mesh, case.degree) == ("voronoi:4", 1) else {}
                return changed(case) if callable(changed) else record_of(case, **changed)

            made_up(tmp_path / name, BLOCK, record)
        code = main(["compare", str(tmp_path / "old"), str(tmp_path / "new"), *flags])
        return code, " ".join(capsys.readouterr().out.split())

    return run


@pytest.mark.parametrize(
    ("change", "code", "text"),
    [
        ({}, 0, "4 cases compared: 0 regressions"),
        ({"iterations": 11}, 1, "voronoi:4, k = 1 iterations 10 11 REGRESSION"),
        ({"iterations": 9}, 0, "voronoi:4, k = 1 iterations 10 9"),
        ({"error_l2": 1.0}, 1, "L2 error 8.00e-03 1.00e+00 REGRESSION"),
        ({"used": {"cycle": "w"}}, 0, "voronoi:4, k = 1 cycle used v w"),
        ({"solver_version": "2.0"}, 0, "solver version none 2.0"),
        ({"dofs": [7, 1]}, 0, "unknowns 152 7"),
        ({"status": "not_converged", "iterations": 3}, 1, "status converged not converged REGRESSION"),
        (lambda _: unsolved("failed", "crashed"), 1, "status converged failed REGRESSION"),
        (lambda _: None, 0, "1 case only in the old results"),
        ({"seconds": 2}, 1, "solve 1.000 2.000 2.00 1.81 to 2.21 REGRESSION"),
        ({"seconds": 0.5}, 0, "0.50 0.45 to 0.55 faster"),
        ({"seconds": 2, "spread": 0.5}, 0, "0.95 to 3.16 within the spread"),
        ({"seconds": 2, "spread": 0, "repeats": 1}, 0, "too few repeats"),
        ({"seconds": 2, "cpu": "slide rule"}, 0, "other processor"),
        ({"seconds": 2, "threads": 2}, 0, "other threads"),
    ],
)
def test_what_is_a_regression(compare, change, code, text):
    found, printed = compare(change)
    assert text in printed
    assert (found, "REGRESSION" in printed) == (code, bool(code))


def test_errors_that_round_off_limits_on_both_sides_are_not_compared(compare):
    limited = {"errors_limited_by": "round-off"}
    assert compare(limited | {"error_l2": 1.0}, old=limited)[0] == 0


def test_the_time_factor(compare):
    assert compare({"seconds": 2}, "--time-factor", "1.9")[0] == 0


def test_a_slowdown_of_milliseconds_is_not_a_regression(compare):
    assert compare({"seconds": 0.003}, old={"seconds": 0.001})[0] == 0


def test_cases_are_paired_by_their_parameters(tmp_path, capsys):
    def record(case):
        return record_of(case, 10 + case.degree + len(case.mesh))

    made_up(tmp_path / "old", {"name": "one", "cases": [BLOCK]}, record)
    block = {"degree": [2, 1, 0], "mesh": BLOCK["mesh"][::-1], "rtol": [1e-8, 1e-4]}
    made_up(tmp_path / "new", {"name": "two", "cases": [block]}, record)
    assert main(["compare", str(tmp_path / "old"), str(tmp_path / "new")]) == 0
    printed = capsys.readouterr().out
    assert "4 cases compared" in printed and "8 only in the new" in printed


def test_cases_that_differ_only_in_a_constant_are_told_apart(tmp_path, capsys):
    block = {"mesh": "voronoi:4", "constants": {"jump": [1, 100]}, "diffusion": "jump"}
    made_up(tmp_path / "old", block)
    made_up(tmp_path / "new", block, lambda case: record_of(case, 10 + (case.constants["jump"] == 1)))
    assert main(["compare", str(tmp_path / "old"), str(tmp_path / "new")]) == 1
    printed = " ".join(capsys.readouterr().out.split())
    assert "jump = 1 iterations 10 11" in printed and "2 cases compared: 1 regression" in printed


def test_versions_in_one_store(tmp_path, capsys):
    store = str(tmp_path)
    made_up(store, BLOCK, lambda case: record_of(case, 12), version="aaa")
    assert main(["compare", store]) == 2
    assert "no version before aaa" in capsys.readouterr().err
    made_up(store, BLOCK, version="bbb")
    made_up(store, BLOCK, lambda case: record_of(case, 11), version="ccc")
    assert main(["compare", store]) == 1
    assert main(["compare", store, "--old-version", "a"]) == 0
    assert main(["compare", store, "--new-version", "b"]) == 0
    assert main(["compare", store, store, "--old-version", "b", "--new-version", "a"]) == 1
    assert main(["compare", store, "--old-version", "zzz"]) == 2
    assert "names no version" in capsys.readouterr().err


def test_having_no_case_in_common_is_an_error(tmp_path, capsys):
    made_up(tmp_path / "old", BLOCK)
    made_up(tmp_path / "new", {"mesh": "reptile:1"})
    assert main(["compare", str(tmp_path / "old"), str(tmp_path / "new")]) == 2
    assert "no finished case is in both" in capsys.readouterr().err

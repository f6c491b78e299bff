from hhobench.cli import main
from hhobench.sweep.config import cases
from hhobench.sweep.driver import forecast

PIPELINE = f"""
[[cases]]
mesh = ["cartesian2d:8", "cartesian3d:100"]
degree = [0, 1, 2, 3, 5]
constants = {{jump = {list(range(1, 101))}}}
diffusion = "jump"
smoothing_steps = {list(range(1, 11))}
"""


def test_many_cases_are_summarised_with_few_checks_and_estimates(tmp_path, capsys, monkeypatch):
    calls = []
    for module, name in ((cases, "check_case"), (cases, "check_combination"), (forecast, "estimate_for")):
        function = getattr(module, name)
        monkeypatch.setattr(module, name, lambda *given, f=function: calls.append(f) or f(*given))
    (tmp_path / "many.toml").write_text(PIPELINE)
    assert main(["run", str(tmp_path / "many.toml"), "--dry-run", "--store", str(tmp_path / "new")]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert len(lines) < 15 and len(calls) <= 30
    assert "many: 10,000 cases: 0 stored, 9,000 to run, 0 to retry, 1,000 not run" in lines
    assert "1,000 cases not run: degree goes up to 4 in 3D, not 5." in lines
    assert ["jump", "100", "1,", "2,", "3,", "...,", "100"] in map(str.split, lines)

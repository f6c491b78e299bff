import pytest

from hhobench import InputError
from hhobench.errors import NotApplicable
from hhobench.sweep.config import cases
from hhobench.sweep.config.pipeline import read_pipeline

BLOCK = '[[cases]]\nmesh = "cartesian2d:8"\n'


def expand(lab, text):
    lab.pipeline.write_text(text)
    return cases.expand(read_pipeline(lab.pipeline))


@pytest.mark.parametrize(
    "line",
    [
        'smoother = "edge"',
        'source = "sinn(x)"',
        'source = "z"',
        'neumann = {left = "z"}',
        'neumann = {left = "sinn(x)"}',
        "diffusion = [[1, 0, 0], [0, 1, 0], [0, 0, 1]]",
    ],
)
def test_an_error_has_its_parameter_and_that_parameter_s_line(lab, line):
    with pytest.raises(InputError, match=r"study\.toml, line 4, ") as caught:
        expand(lab, f"{BLOCK}degree = 1\n{line}\nrtol = 1e-3")
    assert caught.value.parameter == line.split()[0]


@pytest.mark.parametrize("kind", [InputError, NotApplicable])
def test_the_wording_of_an_error_does_not_decide_its_line(lab, monkeypatch, kind):
    def check_case(case):
        raise kind("degree comes first in this message, but is not at fault.", "rtol")

    monkeypatch.setattr(cases, "check_case", check_case)
    with pytest.raises(InputError, match=r"line 4, .*: degree comes first"):
        expand(lab, f"{BLOCK}degree = 1\nrtol = 1e-3")


@pytest.mark.parametrize(("rtol", "labels"), [("1e-8", ["default", 1e-8]), ("1e-6", [1e-8, 1e-6])])
def test_a_case_with_no_rtol_keeps_its_place_beside_one_that_gives_it(lab, rtol, labels):
    sweep = expand(lab, f"{BLOCK}{BLOCK}rtol = {rtol}")
    assert sweep.manifest.axes == {"rtol": labels} and sweep.manifest.keys == list(sweep.specs)

"""The tutorial's blocks run as they are written."""

import re
import shlex
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

from hhobench.cli import main

TUTORIAL = Path(__file__).parents[2] / "docs" / "tutorial.md"
FILES = {"toml": "rock.toml", "latex": "paper.tex"}


@pytest.fixture(scope="module")
def followed(tmp_path_factory):
    """The reader's folder, and the variables of their Python session."""
    folder, variables = tmp_path_factory.mktemp("tutorial"), {}
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        for language, text in re.findall(r"```(\w+)\n(.*?)```", TUTORIAL.read_text("utf-8"), re.DOTALL):
            if language == "python":
                exec(text, variables)  # noqa: S102
            elif language == "sh":
                program, *words = shlex.split(text.replace("\\\n", ""))
                assert program == "hhobench" and main(words) == 0
            else:
                Path(FILES[language]).write_text(text)
    return folder, variables


def test_the_effective_permeability_is_within_the_bounds_of_cardwell_and_parsons(followed):
    folder, variables = followed
    with np.load(folder / "rock.npz") as fields:
        g = fields["g"].reshape(32, 64)
    lines = variables["figure"].axes[0].lines
    assert len(lines) == 2
    for contrast, effective in np.concatenate([line.get_xydata() for line in lines]):
        permeability = contrast**g
        separate_rows = np.mean(1 / np.mean(1 / permeability, axis=1))
        joined_columns = 1 / np.mean(1 / np.mean(permeability, axis=0))
        assert separate_rows * (1 - 1e-6) < effective < joined_columns * (1 + 1e-6)


def test_the_figures_have_the_widths_of_a_page_and_a_column(followed):
    folder, _ = followed
    for name, millimetres in (("iterations.pdf", 175), ("permeability.pdf", 85)):
        points = float(re.search(rb"/MediaBox \[ 0 0 (\S+)", (folder / name).read_bytes())[1])
        assert points / 72 * 25.4 == pytest.approx(millimetres)
    assert (folder / "rock.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_the_paper_compiles_and_fits(followed):
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "paper.tex"]
    for _ in range(2):
        log = subprocess.run(command, cwd=followed[0], capture_output=True, text=True, check=True).stdout
    assert r"\begin{table*}" in (followed[0] / "tables" / "rock-iterations.tex").read_text()
    assert "Overfull" not in log and "undefined" not in log

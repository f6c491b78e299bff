import subprocess
import sys

import pytest

# The process that is written to has always ended by then.
AFTER_GMSH = """
import subprocess, gmsh
from pathlib import Path
from hhobench.errors import RanksDied
from hhobench.runtime.launch import run_on_ranks
from hhobench.store.asv import _known_to_git

class Ended(subprocess.Popen):
    def __init__(self, *arguments, **named):
        super().__init__(*arguments, **named)
        self.wait()

subprocess.Popen = Ended
gmsh.initialize()
gmsh.finalize()
"""


@pytest.mark.parametrize(
    ("call", "printed"),
    [
        ("print(_known_to_git(['abc'], Path('absent')))", "{}"),
        (
            "try: run_on_ranks(2, repr, ['false'])\nexcept RanksDied as error: print(error)",
            "false could not start 2 ranks (status 1).",
        ),
    ],
)
@pytest.mark.usefixtures("gmsh")
def test_a_script_that_has_used_gmsh_outlives_a_process_that_it_writes_to(call, printed):
    pytest.importorskip("mpi4py")
    assert subprocess.check_output([sys.executable, "-c", AFTER_GMSH + call], text=True).strip() == printed

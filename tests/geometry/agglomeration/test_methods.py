import subprocess
import sys

import numpy as np
import pytest

from hhobench.geometry.agglomeration.linkage import linkage
from hhobench.geometry.agglomeration.methods import AGGLOMERATIONS
from hhobench.geometry.agglomeration.metis import metis
from hhobench.geometry.agglomeration.structured import blocks, tiles
from hhobench.mesh.load import load_mesh
from hhobench.runtime.sources import sources_behind

TABLE = "hhobench.geometry.agglomeration.methods"


@pytest.mark.parametrize("method", [blocks, tiles, linkage, metis])
def test_the_table_calls_the_method_of_that_name_and_the_code_hash_covers_it(method):
    mesh = load_mesh("reptile:3" if method is tiles else "cartesian2d:12")
    regions = (np.arange(mesh.n_cells) < 40).astype(np.int32)
    levels = AGGLOMERATIONS[method.__name__](mesh, regions)
    assert levels
    assert np.array_equal(levels, method(mesh, regions))
    assert method.__module__ in sources_behind(TABLE)


def test_importing_the_table_does_not_load_numpy():
    code = f"import sys, {TABLE}; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0

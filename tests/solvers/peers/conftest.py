import numpy as np
import pytest
from scipy import sparse

from hhobench.solvers.peers import LinearSystem


@pytest.fixture
def make_system():
    """A Laplacian coupled to higher modes, in a basis whose constant is far from the vector of ones."""

    def make(side=24, block_size=2, **changes):
        random = np.random.default_rng(0)
        line = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(side, side))
        modes = np.eye(block_size) + 0.2
        matrix = sparse.kron(sparse.kronsum(line, line), modes)
        matrix += sparse.diags_array(np.tile(np.arange(block_size) * 4.0, side**2))
        lengths = np.repeat(10 ** random.uniform(-1, 0, side**2), block_size)
        matrix = sparse.csr_array(sparse.diags_array(1 / lengths) @ matrix @ sparse.diags_array(1 / lengths))
        matrix.sort_indices()
        fields = {
            "matrix": matrix,
            "rhs": random.normal(size=len(lengths)),
            "block_size": block_size,
            "near_null": lengths * np.tile(np.arange(block_size) == 0, side**2),
            "dimension": 2,
            "rtol": 1e-8,
            "max_iterations": 200,
            "threads": 1,
        }
        return LinearSystem(**fields | changes)

    return make

import math

import numpy as np
import pytest

from hhobench.discretisation.monomials import exponents
from hhobench.discretisation.quadrature import simplex_rule


@pytest.mark.parametrize("dimension", [1, 2, 3])
@pytest.mark.parametrize("degree", [1, 2, 5, 9, 17])
def test_rules_integrate_monomials(dimension, degree):
    rule = simplex_rule(dimension, degree)
    for powers in exponents(dimension, degree):
        mean = (
            math.factorial(dimension)
            * math.prod(map(math.factorial, powers))
            / math.factorial(sum(powers) + dimension)
        )
        assert rule[:, 3] @ np.prod(rule[:, :dimension] ** powers, axis=1) == pytest.approx(mean, rel=1e-12)

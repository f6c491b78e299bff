import math

import numpy as np
import pytest

from hhobench.discretisation.monomials import exponents
from hhobench.geometry.quadrature import short_simplex_rule, simplex_rule


@pytest.mark.parametrize("dimension", [1, 2, 3])
@pytest.mark.parametrize("degree", [1, 2, 5, 7, 9, 17])
@pytest.mark.parametrize("make_rule", [simplex_rule, short_simplex_rule])
def test_rules_integrate_monomials_from_inside(make_rule, dimension, degree):
    rule = make_rule(dimension, degree)
    assert rule[:, [*range(dimension), 3]].min() > 0
    assert rule[:, :3].sum(axis=1).max() < 1
    for powers in exponents(dimension, degree):
        mean = (
            math.factorial(dimension)
            * math.prod(map(math.factorial, powers))
            / math.factorial(sum(powers) + dimension)
        )
        assert rule[:, 3] @ np.prod(rule[:, :dimension] ** powers, axis=1) == pytest.approx(mean, rel=1e-12)

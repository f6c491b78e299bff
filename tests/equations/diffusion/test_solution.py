"""What a solution gives at points."""

import numpy as np

import hhobench


def test_fields_hold_all_that_can_be_pictured():
    points = np.array([[0.2, 0.3], [0.7, 0.6], [2.0, 2.0]])
    result = hhobench.solve("cartesian2d:4", solution="x^3", diffusion="1 + (y > 0.5)", neumann="solution")
    fields = result.solution.fields(points)
    assert list(fields) == ["u", "flux", "diffusion", "error"]
    np.testing.assert_array_equal(fields["u"], result.solution(points))
    np.testing.assert_array_equal(fields["flux"], result.solution.flux(points))
    np.testing.assert_array_equal(fields["diffusion"], [1, 2, np.nan])
    np.testing.assert_allclose(fields["error"], fields["u"] - (points[:, 0] ** 3 - 0.25), atol=1e-13)

    fields = hhobench.solve("cartesian2d:4", source=1, diffusion=[[2, 1], [1, 3]]).solution.fields([0.5, 0.4])
    assert list(fields) == ["u", "flux", "diffusion"]
    np.testing.assert_array_equal(fields["diffusion"], [[2, 1], [1, 3]])

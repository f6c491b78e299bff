"""The driven cavity at Re = 1000, against the spectral solution of Botella and Peyret (1998)."""

import hhobench

result = hhobench.solve(
    "cartesian2d:40",
    equation="navier-stokes",
    degree=3,
    viscosity=1e-3,
    dirichlet={"top": [1, 0], "default": [0, 0]},
    quantities={"return_flow": [0.5, 0.1717]},
)

print(f"{result.status} in {result.nonlinear_iterations} steps from rest")
print(
    f"The fastest return flow on the centre line is {result.quantities['return_flow_x']:.5f}. The limit is -0.38857."
)

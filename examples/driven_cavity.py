"""Stokes flow in a square cavity whose lid moves to the right."""

import hhobench

result = hhobench.solve(
    "cartesian2d:32",
    equation="stokes",
    degree=2,
    viscosity=1,
    dirichlet={"top": [1, 0], "default": [0, 0]},
)

velocity = result.solution([0.5, 0.5])
print(f"{result.status} in {result.iterations} iterations")
print(f"At the centre the fluid moves at {velocity[0]:.5f} along x. The limit is -0.20519.")
print(f"The pressure at (0.9, 0.9) is {result.solution.pressure([0.9, 0.9]):.3f}.")

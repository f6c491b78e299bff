"""A plate with two convective sides: test T4 of The Standard NAFEMS Benchmarks, whose answer is 18.25 degrees."""

import hhobench

air = {"coefficient": 750, "ambient": 0}
result = hhobench.solve(
    "box:24x40:0.6x1",
    degree=2,
    diffusion=52,
    dirichlet={"bottom": 100},
    neumann={"left": 0},
    robin={"right": air, "top": air},
    quantities={"probe": [0.6, 0.2], "average": "mean"},
)

print(
    f"{result.quantities['probe']:.3f} degrees at (0.6, 0.2); {result.quantities['average']:.3f} on average"
)
for side, outflow in result.boundary_flux.items():
    print(f"{outflow:9.1f} W/m out through the {side}")

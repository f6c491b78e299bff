"""Lamé's thick ring of radii 1 and 2, in plane strain, with a unit pressure inside and nothing that holds it."""

import hhobench

young, poisson = 1, 0.3
result = hhobench.solve(
    "annulus:5",
    equation="elasticity",
    degree=3,
    young=young,
    poisson=poisson,
    neumann={"inner": {"pressure": 1}, "outer": 0},
    quantities={"probe": [1.5, 0]},
)

radius = 1.5
exact = (1 + poisson) / (3 * young) * ((1 - 2 * poisson) * radius + 4 / radius)
print(f"At radius {radius} it moves out by {result.quantities['probe_x']:.5f}. Lamé's value is {exact:.5f}.")
print(
    f"The hoop stress at the bore is {result.solution.stress([1, 0])[1, 1]:.3f}. Lamé's value is {5 / 3:.3f}."
)

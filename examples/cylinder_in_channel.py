"""Steady flow past a cylinder at Re = 20: case 2D-1 of Schäfer and Turek's benchmarks (1996)."""

import numpy as np

import hhobench

# A ring of cells from the cylinder to a square around it, and a block from there to the outlet.
n, layers, columns = 9, 10, 18
turn = np.linspace(0, 4, 4 * n, endpoint=False)
circle = 0.2 + 0.05 * np.exp(0.5j * np.pi * (turn - 0.5)).view(float).reshape(-1, 2)
corners = np.array([[0.4, 0], [0.4, 0.41], [0, 0.41], [0, 0], [0.4, 0]])
square = np.column_stack([np.interp(turn, range(5), each) for each in corners.T])
ring = circle + (np.geomspace(1, 6, layers + 1)[:, None, None] - 1) / 5 * (square - circle)
block = square[: n + 1] + (np.geomspace(1, 5, columns + 1)[1:, None, None] - 1) / 4 * [1.8, 0]

in_ring = np.arange(ring.size // 2).reshape(ring.shape[:2])
in_block = np.vstack(
    [in_ring[-1, : n + 1], in_ring.size + np.arange(block.size // 2).reshape(block.shape[:2])]
)
in_ring = np.column_stack([in_ring, in_ring[:, 0]])
cells = [
    np.stack([at[:-1, :-1], at[1:, :-1], at[1:, 1:], at[:-1, 1:]], axis=-1) for at in (in_ring, in_block)
]
sides = {"cylinder": in_ring[0], "inlet": in_ring[-1, 2 * n : 3 * n + 1], "outlet": in_block[-1]}
grid = hhobench.mesh_from_arrays(
    np.vstack([ring.reshape(-1, 2), block.reshape(-1, 2)]),
    np.vstack([each.reshape(-1, 4) for each in cells]),
    face_tags={tag: np.column_stack([nodes[:-1], nodes[1:]]) for tag, nodes in sides.items()},
)
mesh = hhobench.fit_mesh(grid, {"cylinder": "hypot(x - 0.2, y - 0.2) - 0.05"}, order=4)

result = hhobench.solve(
    mesh,
    equation="navier-stokes",
    degree=3,
    viscosity=1e-3,
    dirichlet={"inlet": ["1.2*y*(0.41 - y)/0.41^2", 0], "outlet": {"tangential": 0}, "default": 0},
)

# The force on the fluid is the opposite of that on the cylinder. The coefficients are 2 F / (ρ U² D).
drag, lift = -500 * np.array(result.boundary_force["cylinder"])
front, back = result.solution.pressure([[0.15, 0.2], [0.25, 0.2]])
print(f"{result.status} in {result.nonlinear_iterations} steps, on {mesh.n_cells} cells")
print(f"The drag coefficient is {drag:.5f}. The benchmark's value is 5.57954.")
print(f"The lift coefficient is {lift:.6f}. The benchmark's value is 0.010619.")
print(f"The pressure drops by {front - back:.5f} across the cylinder. The benchmark's value is 0.11752.")

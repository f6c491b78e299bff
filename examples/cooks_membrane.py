"""Cook's membrane: a tapered panel of nearly incompressible material, clamped on the left and sheared on the right."""

import numpy as np

import hhobench

# The unit square's grid, mapped to the corners (0, 0), (48, 44), (48, 60) and (0, 44).
n = 64
s, t = np.meshgrid(np.linspace(0, 1, n + 1), np.linspace(0, 1, n + 1), indexing="ij")
points = np.column_stack([48 * s.ravel(), (44 * s + (44 - 28 * s) * t).ravel()])
node = np.arange(len(points)).reshape(s.shape)
cells = np.stack([node[:-1, :-1], node[1:, :-1], node[1:, 1:], node[:-1, 1:]], axis=-1).reshape(-1, 4)
clamp = np.column_stack([node[0, :-1], node[0, 1:]])

result = hhobench.solve(
    hhobench.mesh_from_arrays(points, cells, face_tags={"clamp": clamp}),
    equation="elasticity",
    degree=2,
    lame_mu=0.375,
    lame_lambda=7500,
    dirichlet={"clamp": [0, 0]},
    neumann={"x == 48": [0, 1 / 16], "default": [0, 0]},
    quantities={"tip": [48, 52]},
)

print(f"{result.status} in {result.iterations} iterations")
print(f"The middle of the right side rises by {result.quantities['tip_y']:.3f}. The limit is about 16.45.")
print(f"The clamp holds it with a vertical force of {result.boundary_force['clamp'][1]:.4f}.")
print(f"The von Mises stress at (24, 37) is {result.solution.von_mises([24, 37]):.4f}.")

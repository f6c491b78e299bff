"""A quarter of an elliptic membrane: test LE1 of The Standard NAFEMS Benchmarks, whose answer is 92.7 MPa."""

import numpy as np

import hhobench

# A grid between the two ellipses, which is finer towards the point (2, 0).
n = 12
s, t = np.meshgrid(np.linspace(0, 1, n + 1) ** 1.5, np.linspace(0, 1, 2 * n + 1) ** 1.5, indexing="ij")
x, y = (2 + 1.25 * s) * np.cos(t * np.pi / 2), (1 + 1.75 * s) * np.sin(t * np.pi / 2)
node = np.arange(s.size).reshape(s.shape)
cells = np.stack([node[:-1, :-1], node[1:, :-1], node[1:, 1:], node[:-1, 1:]], axis=-1).reshape(-1, 4)
sides = {"inner": node[0], "outer": node[-1], "bottom": node[:, 0], "left": node[:, -1]}
grid = hhobench.mesh_from_arrays(
    np.column_stack([x.ravel(), y.ravel()]),
    cells,
    face_tags={tag: np.column_stack([nodes[:-1], nodes[1:]]) for tag, nodes in sides.items()},
)
mesh = hhobench.fit_mesh(grid, {"inner": "(x/2)^2 + y^2 - 1", "outer": "(x/3.25)^2 + (y/2.75)^2 - 1"})

result = hhobench.solve(
    mesh,
    equation="elasticity",
    degree=3,
    young=210e9,
    poisson=0.3,
    plane="stress",
    dirichlet={"left": [0, "free"], "bottom": ["free", 0]},
    neumann={"outer": {"pressure": -10e6}, "inner": 0},
)

stress = result.solution.stress([2, 0])[1, 1]
print(f"The tangential stress at (2, 0) is {stress / 1e6:.2f} MPa. The benchmark's value is 92.7.")
print(f"The cut y = 0 carries {-result.boundary_force['bottom'][1] / 1e6:.2f} MN per metre of thickness.")

"""A mesh from arrays, with two materials and mixed boundary conditions: heat through a layered wall."""

import numpy as np

import hhobench

# A wall 0.3 thick and 1 high, of quadrilaterals. Any polygons will do, each as a loop of node numbers.
nx, ny = 12, 20
x, y = np.meshgrid(np.linspace(0, 0.3, nx + 1), np.linspace(0, 1, ny + 1), indexing="ij")
points = np.column_stack([x.ravel(), y.ravel()])
node = np.arange(len(points)).reshape(x.shape)
cells = np.stack([node[:-1, :-1], node[1:, :-1], node[1:, 1:], node[:-1, 1:]], axis=-1).reshape(-1, 4)
is_brick = points[cells, 0].mean(axis=1) < 0.2

mesh = hhobench.mesh_from_arrays(
    points,
    cells,
    cell_tags={"brick": is_brick, "wool": ~is_brick},
    face_tags={"inside": np.column_stack([node[0, :-1], node[0, 1:]])},
)

# Places are tags or conditions. The top and the bottom are insulated.
result = hhobench.solve(
    mesh,
    degree=1,
    diffusion={"brick": 0.8, "wool": 0.04},
    dirichlet={"inside": 20, "x == 0.3": -2},
    neumann=0,
)

temperature = result.solution([[0.2, 0.5]])[0]
heat_flow = result.solution.flux([[0.1, 0.5]])[0, 0]
print(f"{result.status} in {result.iterations} iterations")
print(f"{temperature:.2f} degrees behind the wool; {heat_flow:.2f} W/m2 through the wall")

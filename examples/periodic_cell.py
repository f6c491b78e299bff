"""The effective conductivity of a square array of discs, from one periodic cell."""

import numpy as np

import hhobench

share, inside, outside = 0.4, 10.0, 1.0  # the discs' share of the area, and the two conductivities
radius = np.sqrt(share / np.pi)

# A grid on (-1/2, 1/2)², bent so that its middle 8 × 8 cells fill the disc. Any mesh with matching sides will do.
n = 16
x, y = np.meshgrid(*[np.linspace(-0.5, 0.5, n + 1)] * 2, indexing="ij")
ring = np.maximum(abs(x), abs(y))
roundness, size = (
    np.interp(ring, [0, 0.25, 0.5], [0, 1, 0]),
    np.interp(ring, [0, 0.25, 0.5], [0, radius, 0.5]),
)
scale = size / np.maximum(roundness * np.hypot(x, y) + (1 - roundness) * ring, 1e-9)
node = np.arange(x.size).reshape(x.shape)
cells = np.stack([node[:-1, :-1], node[1:, :-1], node[1:, 1:], node[:-1, 1:]], axis=-1).reshape(-1, 4)
in_disc = ring.ravel()[cells].max(axis=1) < 0.26
sides = {"left": node[0], "right": node[-1], "bottom": node[:, 0], "top": node[:, -1]}
mesh = hhobench.mesh_from_arrays(
    np.column_stack([(scale * x).ravel(), (scale * y).ravel()]),
    cells,
    cell_tags={"disc": in_disc, "matrix": ~in_disc},
    face_tags={name: np.column_stack([row[:-1], row[1:]]) for name, row in sides.items()},
)
mesh = hhobench.fit_mesh(mesh, {("disc", "matrix"): f"hypot(x, y) - {radius}"})


def effective_conductivity(inside, outside):
    """u falls by 1 across the cell. The conductivity is the outflow, times the cell's length over its cross-section."""
    result = hhobench.solve(
        mesh,
        degree=2,
        diffusion={"disc": inside, "matrix": outside},
        periodic={"left": {"to": "right", "jump": -1}, "bottom": "top"},
    )
    return result.boundary_flux["right"]


conductivity, swapped = effective_conductivity(inside, outside), effective_conductivity(outside, inside)

# The formula of Perrins, McKenzie and McPhedran (1979), which extends Rayleigh's.
t = (inside + outside) / (inside - outside)
series = t - share - 0.305827 * share**4 * t / (t**2 - 1.402958 * share**8) - 0.013362 * share**8 / t
print(f"{conductivity:.6f}, where the series gives {outside * (1 + 2 * share / series):.6f}")
print(
    f"With the materials swapped, {swapped:.6f}. By Keller's duality their product is {inside * outside:g}."
)

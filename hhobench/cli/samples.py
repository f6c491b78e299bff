"""Small cases that call the same kernels as large ones, for ``hhobench compile``."""

from collections.abc import Iterator
from typing import Any

from hhobench.equations.table import EQUATIONS

# By dimension. Each mesh is just large enough for a cycle of several levels.
_CARTESIAN = {2: "cartesian2d:32", 3: "cartesian3d:8"}
_LARGE = {2: "cartesian2d:140", 3: "cartesian3d:21"}  # enough to divide a sweep among threads
_POLYTOPAL = {2: "random-voronoi2d:1000", 3: "random-voronoi3d:300"}
_THIN = {2: "box:32x32:1000x1", 3: "box:8x8x8:1000x1000x1"}
_STRETCHED = {2: "box:32x32:50x1", 3: "box:6x6x32:20x20x1"}  # Their agglomerates are thin too.
_VERTICES = {2: "graded2d:24", 3: "random-tetrahedra:9"}  # Both have slivers.
_PUBLISHED = {2: ("cartesian2d:32", "reptile:4", "voronoi:32"), 3: ("cartesian3d:8",)}
_ROUGH = "1e3^sin(900*x*y)"
_SKEWED = {2: [[1000, 999], [999, 1000]], 3: [[1000, 999, 0], [999, 1000, 0], [0, 0, 1]]}


def samples(equation: str, dimension: int, degree: int, preset: str) -> Iterator[dict[str, Any]]:
    """Keywords for `hhobench.solve`."""
    common = {"equation": equation, "degree": degree, "preset": preset}
    meshes = _PUBLISHED[dimension] if preset == "published" else (_CARTESIAN[dimension],)
    for mesh in (*meshes, _POLYTOPAL[dimension]):
        yield common | EQUATIONS[equation].samples(dimension) | {"mesh": mesh}
    if preset == "fast" and "viscosity" not in EQUATIONS[equation].load().matrix_parameters:
        vertices = {"mesh": _VERTICES[dimension], "coarse_space": "vertex", "smoother": "auto"}
        yield common | EQUATIONS[equation].samples(dimension) | vertices
    if "diffusion" not in EQUATIONS[equation].load().matrix_parameters or preset != "fast":
        return
    # On these, the preset takes other smoothers, coarse spaces and precisions.
    common["source"] = 1
    yield common | {"mesh": _CARTESIAN[dimension], "end_time": 1, "time_steps": 1}
    yield common | {"mesh": _CARTESIAN[dimension], "velocity": [1] * dimension, "diffusion": 1e-3}
    yield common | {"mesh": _LARGE[dimension], "levels": 3}
    yield common | {"mesh": _STRETCHED[dimension], "levels": 3, "coarse_space": "constant"}
    yield common | {"mesh": _CARTESIAN[dimension], "diffusion": _ROUGH}
    yield common | {"mesh": _CARTESIAN[dimension], "diffusion": _ROUGH, "precision": "double"}
    yield common | {"mesh": _POLYTOPAL[dimension], "diffusion": _ROUGH}
    yield common | {"mesh": _CARTESIAN[dimension], "diffusion": _SKEWED[dimension]}
    yield common | {"mesh": _THIN[dimension], "dirichlet": "1*(x == 0)"}  # A comparison measures the cells.

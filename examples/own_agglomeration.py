"""An agglomeration of your own beside the built-in one: the cells are sorted into ever larger boxes.

In this folder, `agglomeration = "own_agglomeration:boxes"` in a pipeline or
`--agglomeration own_agglomeration:boxes` runs it too.
"""

import numpy as np

import hhobench


def boxes(cells):
    """For each coarse level, finest first, the agglomerate of each cell of the mesh."""
    count, dimension = cells.centres.shape
    low, high = cells.mesh.points.min(axis=0), cells.mesh.points.max(axis=0)
    levels = []
    for depth in range(int(np.log2(count) / dimension) - 1, 0, -1):
        box = np.floor((cells.centres - low) / (high - low) * 2**depth)
        # Cells of different materials stay apart.
        _, labels = np.unique(np.column_stack([box, cells.regions]), axis=0, return_inverse=True)
        levels.append(labels.ravel())
    return levels


# hhobench imports this file to find the agglomeration, so the rest must not run on import.
if __name__ == "__main__":
    results = {
        method: hhobench.solve("voronoi:32", degree=1, agglomeration=method, levels=3)
        for method in ("auto", "own_agglomeration:boxes")
    }
    for method, result in results.items():
        print(f"{method}: {result.status}, {result.iterations} iterations, {result.cells} cells")

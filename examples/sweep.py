"""A sweep, analysed in xarray and plotted. It writes sweep.zarr and convergence.pdf in the current folder."""

import numpy as np

import hhobench

pipeline = {
    "name": "orders",
    "cases": [
        {
            "mesh": ["voronoi:8", "voronoi:16", "voronoi:32"],
            "degree": [0, 1],
            "solution": "exp(x) * sin(2*y)",
            "rtol": 1e-10,
        }
    ],
}
# A second run finds every case in the store, and computes nothing.
results = hhobench.run(pipeline, store="sweep.zarr")

print(results.iterations.to_pandas())

orders = np.log(results.error_l2).diff("mesh") / np.log(results.h).diff("mesh")
print(orders.to_pandas().round(2))

figure = hhobench.plot_convergence(results)
figure.savefig("convergence.pdf")

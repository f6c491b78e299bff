"""Pipeline files, the Dask graph, clusters and progress."""

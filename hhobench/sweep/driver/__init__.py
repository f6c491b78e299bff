"""The process that runs a sweep: it builds the task graph, submits it to Dask and records the results."""

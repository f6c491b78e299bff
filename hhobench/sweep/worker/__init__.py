"""Running one task on a Dask worker."""

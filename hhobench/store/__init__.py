"""Operators and results in Zarr, read back as xarray."""

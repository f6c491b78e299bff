"""The Zarr store that holds a sweep's results and artefacts (meshes, operators and the like)."""

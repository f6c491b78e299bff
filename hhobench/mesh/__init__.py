"""Meshes as flat arrays, with their generators, file readers and repairs."""

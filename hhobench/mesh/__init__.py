"""Flat-array meshes: the families, file readers and agglomeration."""

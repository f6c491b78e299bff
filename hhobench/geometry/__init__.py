"""The geometry of a level: one description for a mesh and for its agglomerations."""

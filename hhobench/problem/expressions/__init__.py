"""Functions of the coordinates as small graphs, which are parsed, differentiated and evaluated with NumPy."""

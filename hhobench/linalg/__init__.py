"""Block matrices and the solvers that need only a matrix. Nothing here knows of a mesh."""

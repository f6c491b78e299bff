"""Classical algebraic multigrid, for the scalar matrices of the auxiliary coarse spaces."""

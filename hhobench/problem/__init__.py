"""Problem data for any equation: expressions, values by tag, and parts of the boundary."""

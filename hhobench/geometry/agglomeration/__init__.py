"""Ways to merge cells into the cells of a coarser level."""

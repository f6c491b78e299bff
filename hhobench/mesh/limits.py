"""The largest mesh that is generated or read."""

# Far above what one machine can solve on, and low enough for 32-bit indices.
MAX_CELLS = 50_000_000
MAX_NODES = 400_000_000

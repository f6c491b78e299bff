"""The largest mesh that is generated or read."""

# Far above what one machine can solve on, and low enough for 32-bit indices.
MAX_CELLS = 50_000_000
MAX_NODES = 400_000_000


def most_unpacked(size: int) -> int:
    """The most bytes that files of this size may become, once they are decompressed and their includes are read."""
    return 256 * 2**20 + 200 * size


UNPACKING_LIMIT = "the limit of 256 MiB plus 200 times its size"

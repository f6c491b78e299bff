"""Refining cells of any shape, by cutting them with planes. Start with `refine.py`."""

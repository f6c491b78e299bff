"""Steps in time. Start with `solver.py`."""

"""A folder for each equation, behind the interface in `interface.py`."""

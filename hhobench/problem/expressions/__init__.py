"""Expressions in the coordinates, as graphs that are parsed, differentiated and evaluated with NumPy.

docs/problems.md has the measurements behind using these and not SymPy.
"""

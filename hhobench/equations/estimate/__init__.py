"""The estimate of the energy error in each cell, for any equation of the form -div σ + c u = f.

It uses only the computed u and σ, and the data. So it is the same for every method.
"""

"""Steady Navier-Stokes flow: Stokes flow, and a convective term that is written as a form."""

"""Diffusion with a velocity: div(βu − K∇u) + cu = f."""

"""Linear elasticity, −div(2μ ε(u) + λ (div u) I) = f, for any λ up to infinity."""

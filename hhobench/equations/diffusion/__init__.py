"""The equation −div(K ∇u) = f."""

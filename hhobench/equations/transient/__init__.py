"""capacity · ∂u/∂t added to any scalar equation that has a form. `solvers/transient` takes the steps."""

"""Kellogg's checkerboard for elasticity and Stokes flow, from Kolosov's potentials φ = a z^α and ψ = b z^α.

In each quadrant, 2μ (u + iv) = κφ - z conj(φ') - conj(ψ), where κ = 3 - 4ν. With κ = -1 that is the force on a ray, but
for a factor. Both are continuous across the axes, which decides α, and the complex a and b of each quadrant.
"""

import numpy as np
from scipy.optimize import minimize_scalar

# Each with its angle, which has no jump inside it.
QUADRANTS = {
    "x > 0 and y > 0": "atan2(y, x)",
    "x < 0 and y > 0": "(atan2(-x, y) + pi/2)",
    "x < 0 and y < 0": "(atan2(-y, -x) + pi)",
    "x > 0 and y < 0": "(atan2(x, -y) + 3*pi/2)",
}


def _waves(alpha, kappa, a, b):
    """The frequencies in θ of the formula above, with their amplitudes."""
    return (alpha, kappa * a), (2 - alpha, -alpha * np.conj(a)), (-alpha, -np.conj(b))


def _jumps(alpha, kappa, mu):
    """The matrix from the real and imaginary parts of each a and b to those of the jumps across the four rays."""
    a, b = np.eye(16).view(complex).reshape(16, 4, 2).T

    def across(factor, scale):
        starts, ends = (
            sum(amplitude * np.exp(1j * n * angles) for n, amplitude in _waves(alpha, factor, a, b)) / scale
            for angles in np.pi / 2 * (np.arange(4)[:, None] + np.array([0, 1])[:, None, None])
        )
        return ends - np.roll(starts, -1, axis=0)

    rows = np.vstack([across(kappa, mu[:, None]), across(-1, 1)])
    return np.vstack([rows.real, rows.imag])


def _real_part(power, waves, angle):
    terms = (
        f"({c.real:.17g})*cos({n:.17g}*{angle}) - ({c.imag:.17g})*sin({n:.17g}*{angle})" for n, c in waves
    )
    return f"(x^2 + y^2)^({power / 2:.17g}) * ({' + '.join(terms)})"


def checkerboard(contrast, poisson):
    """The keywords of the most singular solution, where μ is `contrast` for xy > 0. At ν = 0.5 it is a flow."""
    kappa, mu = 3 - 4 * poisson, np.array([contrast, 1.0] * 2)

    def misfit(alpha):
        return np.linalg.svd(_jumps(alpha, kappa, mu), compute_uv=False)[-1]

    grid = np.linspace(0.02, 0.98, 400)
    values = np.array([misfit(alpha) for alpha in grid])
    dips = np.flatnonzero((values[1:-1] < values[:-2]) & (values[1:-1] < values[2:]))
    roots = (minimize_scalar(misfit, tuple(grid[i : i + 3]), method="golden", tol=1e-15).x for i in dips)
    alpha = next(root for root in roots if misfit(root) < 1e-13)
    potentials = np.linalg.svd(_jumps(alpha, kappa, mu))[2][-1].view(complex).reshape(4, 2)
    solution, pressure = {}, {}
    for (place, angle), (a, b), shear in zip(QUADRANTS.items(), potentials, mu, strict=True):
        waves = _waves(alpha, kappa, a, b)
        solution[place] = [
            _real_part(alpha, [(n, turn * c / (2 * shear)) for n, c in waves], angle) for turn in (1, -1j)
        ]
        pressure[place] = _real_part(alpha - 1, [(alpha - 1, -2 * alpha * a)], angle)
    modulus = f"where(x*y > 0, {contrast}, 1)"
    if poisson == 0.5:
        material = {"equation": "stokes", "viscosity": modulus, "pressure": pressure}
    else:
        material = {"equation": "elasticity", "young": f"{2 + 2 * poisson} * {modulus}", "poisson": poisson}
    return {"mesh": "quadrants:2", "solution": solution, **material}

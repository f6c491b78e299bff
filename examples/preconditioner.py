"""One set-up, used as a preconditioner in SciPy and then for further right-hand sides."""

import numpy as np
from scipy.sparse.linalg import gmres

import hhobench

solver = hhobench.setup("voronoi:40", degree=1, source="1")
print(solver)

matrix, rhs = solver.matrix(), solver.rhs()
steps = []
unknowns, code = gmres(
    matrix, rhs, M=solver.preconditioner(), rtol=1e-8, callback=steps.append, callback_type="pr_norm"
)
residual = np.linalg.norm(rhs - matrix @ unknowns) / np.linalg.norm(rhs)
print(f"SciPy's GMRES: {len(steps)} iterations, residual {residual:.1e}")

# New data need no new set-up.
centre_values = []
for strength in (1, 2, 3):
    result = solver.solve(source=f"{strength} * sin(pi*x) * sin(pi*y)")
    centre_values.append(result.solution([[0.5, 0.5]])[0])
    print(f"strength {strength}: u = {centre_values[-1]:.5f} at the centre, {result.iterations} iterations")

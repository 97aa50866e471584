"""Special functions, quadrature, roots and convex solvers. Knows no finance."""

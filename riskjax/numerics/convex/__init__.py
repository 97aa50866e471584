"""An active-set solver for norm-like and quadratic objectives under piecewise linear limits."""

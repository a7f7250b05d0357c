"""Total variation: the solver, its iteration, and its rule for alpha."""

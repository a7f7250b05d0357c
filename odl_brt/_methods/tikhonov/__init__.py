"""Tikhonov's method: the solver, and its two routes, by modes and on pixels."""

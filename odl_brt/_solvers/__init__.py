"""Solvers with ODL's signature, ``(op, x, rhs)``, and the choice of their parameters."""

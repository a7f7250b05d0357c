"""Numerical building blocks: noise, gaps, outliers, the choice of parameters, and the loops."""

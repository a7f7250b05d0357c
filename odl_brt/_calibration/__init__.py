"""Fitting an instrument's alignment and gains to its own scan."""

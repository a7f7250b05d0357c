"""Plots and tables, from plain values."""

"""Inversions that need no iteration. All but the Radon reduction work mode by mode."""

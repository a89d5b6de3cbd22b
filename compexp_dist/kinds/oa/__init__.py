"""Exhaustive search of linear orthogonal arrays."""

"""Sobol indices of a Gaussian process, with its own uncertainty (Oakley and O'Hagan 2004)."""

"""Multivariate adaptive regression splines of degree 2 (Friedman 1991)."""

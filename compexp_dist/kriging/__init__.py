"""Kriging with a Gaussian kernel, and its error over a grid (Jourdan 2002)."""

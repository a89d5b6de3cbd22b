"""The mean squared error of a design's predictor over a grid (Jourdan and Collombier 2001)."""

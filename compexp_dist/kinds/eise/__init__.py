"""The error of the kriging predictor over a grid, for many designs and thetas."""

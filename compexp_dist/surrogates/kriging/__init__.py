"""Kriging, the projection estimator, and the error of a predictor (Jourdan 2002)."""

"""Predictors of a simulator from its runs, and their errors."""

"""Designs that are best by a criterion: annealing, and then a continuous polish."""

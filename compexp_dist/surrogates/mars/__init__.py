"""Multivariate adaptive regression splines of degree 2 (Friedman 1991).

A model is a sum of *terms*, each a product of up to two *hinges*: max(0, x - knot), or its mirror
image. The forward pass adds terms by multiplying an existing one, the *parent*, by a pair of
hinges. The backward pass prunes them.
"""

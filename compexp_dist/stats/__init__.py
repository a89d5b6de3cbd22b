"""Means of Markov chains, with error bars and a verdict on convergence."""

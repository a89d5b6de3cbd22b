"""Means with error bars: of Markov chains, with a verdict on convergence, and of replicates."""

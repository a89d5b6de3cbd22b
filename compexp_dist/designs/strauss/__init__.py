"""Strauss-Gibbs designs by Markov chain Monte Carlo (Franco, Bay, Dupuy and Corre 2008)."""

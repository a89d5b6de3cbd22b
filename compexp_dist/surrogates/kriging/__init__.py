"""Kriging as in Jourdan (2002): one Gaussian process, whose kernel and trend the user chooses."""

"""Choosing the next runs from those so far, for accuracy or for an optimum."""

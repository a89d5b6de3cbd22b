"""Choosing the next runs from those so far.

`models` fits what the runs say. An `Acquisition` turns those models into the worth of a run at any
point. The `optimiser` finds the point that is worth most, and `batch` repeats that.
"""

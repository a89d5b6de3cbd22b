"""Choosing the next runs from those so far.

A `Goal` says what is wanted, and `standings` which runs have come closest. `models` fits what the
runs say. An `Acquisition` turns those models into the worth of a run at any point. The `optimiser`
finds the point that is worth most, and `batch` repeats that.
"""

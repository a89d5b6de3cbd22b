"""The probability that outputs break their limits, from models of those outputs.

The work is in the space of the factors' independent standard normal variables, called *normals*.
Subset simulation finds where the failures are, and importance sampling there then counts them.
An *event* is that any limit is broken, or that a given one is. Arrays have them in that order.
"""

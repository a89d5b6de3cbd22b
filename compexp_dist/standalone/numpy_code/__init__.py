"""The code of an exported module. These files need only NumPy, and are copied into it.

They are the slow, plain twins of `surrogates`, and read the numbers that `record` takes from it.
"""

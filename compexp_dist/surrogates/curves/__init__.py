"""The emulator of an output that is a curve.

The runs' curves are *compressed* if their sizes differ widely, and *aligned* if a peak or a front
moves. A singular value decomposition then turns each into a few numbers, its *scores*, and Gaussian
processes predict those. Leave-one-out errors decide whether to compress and how to align.
"""

"""The kind `eise`: the error of the kriging predictor over a grid, for many designs and thetas.

The EISE, or empirical integrated squared error, is the mean of the squared error over the grid. A
design's *efficiency* at a theta is the least EISE of all the designs, divided by its own. A *fit*
is the predictor of one design at one theta.
"""

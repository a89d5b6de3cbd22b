"""The mean squared error of a design's predictor over a grid (Jourdan and Collombier 2001).

That is the EISE, or empirical integrated squared error. `problem` says what it depends on. There
are two ways to sum it: `direct`, tile by tile, and the `expansion`, which is far quicker for many
designs on the same levels. `scorer` chooses between them, and `robustness` compares the results.

Throughout, `truth` is the function's values on a tile, and R is the runs' correlation matrix.
"""

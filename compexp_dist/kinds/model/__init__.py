"""A predictor fitted to a table of runs. `fit` makes its store, and no job file does."""

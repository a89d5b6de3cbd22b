"""A predictor fitted to runs. `fit` makes its store, and no job file does.

`preparation` makes the runs fit for a model, and `planning` makes a case of each response. Its
`stages` search as the type of predictor asks, and the last one stores a `FittedModel`.
"""

"""A model's predictions on a full grid. `predict --grid` makes its store, and no job file does."""

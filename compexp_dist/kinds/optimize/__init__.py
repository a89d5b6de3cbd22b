"""The kind `optimize`: the design that is best by a criterion, from many starts."""

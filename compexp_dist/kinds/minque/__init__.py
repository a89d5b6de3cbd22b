"""The kind `minque`: how precise the estimators of a field's covariance are."""

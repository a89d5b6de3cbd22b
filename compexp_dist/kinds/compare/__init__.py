"""The kind `compare`: which family of designs predicts a function best."""

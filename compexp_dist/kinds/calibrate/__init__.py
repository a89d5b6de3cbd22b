"""The posterior of a model's unknown factors, given measurements."""

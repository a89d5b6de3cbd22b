"""The job keys that several kinds share, and their checks."""

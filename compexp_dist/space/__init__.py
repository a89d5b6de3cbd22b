"""The factors of an experiment, with their units and constraints."""

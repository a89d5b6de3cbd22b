"""Measures of how well a design fills the unit cube."""

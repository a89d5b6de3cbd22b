"""Designs in the unit cube: arrays in, arrays out."""

"""Maximin designs of plain ranges, as packings of equal spheres."""

"""Users' files of numbers, and the units that they are in."""

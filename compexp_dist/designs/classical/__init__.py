"""Response surface designs, and what follows up an array: a fold-over, centre points, blocks."""

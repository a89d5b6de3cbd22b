"""The functions that `compexp_dist` exports. Each result is a dictionary of plain JSON values."""

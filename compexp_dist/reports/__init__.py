"""Results for people: on a terminal, as plots, and as a page."""

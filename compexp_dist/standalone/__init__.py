"""A model that works without compexp: as a Python module, or as a page with sliders."""

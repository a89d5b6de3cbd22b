"""The user's simulator, run at the points of a design, and then where a model says."""

"""The test functions that stand in for a simulator: built in, or the user's own."""

"""The kinds of job. Each has its keys, its stages and its aggregate."""

"""Stages and shards as Dask tasks."""

"""Runs stages of shards on a Dask cluster into a Zarr store. It knows no statistics."""

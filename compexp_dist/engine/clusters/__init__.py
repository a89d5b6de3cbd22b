"""Starting or reaching a Dask cluster, and checking its workers."""

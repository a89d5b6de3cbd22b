"""The Zarr store: its manifest, arrays, receipts and run status."""

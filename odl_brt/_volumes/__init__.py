"""Volumes that are larger than memory, reconstructed chunk by chunk on Dask."""

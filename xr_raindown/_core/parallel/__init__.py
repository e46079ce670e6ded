"""Dask chunks, threads and memory limits."""

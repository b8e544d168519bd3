"""Runs the algorithm's rounds as Dask graphs, within a memory plan, for any model."""

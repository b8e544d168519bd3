"""Runs the algorithm's rounds as Dask graphs, within a memory plan.

It knows no particular model.
"""

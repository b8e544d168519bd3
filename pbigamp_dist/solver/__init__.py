"""Joins a problem, a runtime and the iteration."""

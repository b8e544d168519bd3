"""Tables in their own units, fitted a whole row of each factor at a time.

A *line* is a row or a column of the table. `fitting.py` is what the loop calls.
"""

"""The algorithm. `driver.py` has the loop, and `step.py` the paper's table."""

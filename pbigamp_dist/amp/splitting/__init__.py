"""Splitting: project on the measurements and denoise, in turn, ever more gently.

It is the alternating direction method of multipliers, with the dual variable u kept for each
measurement. One pass takes an estimate z to the next:

    u <- u + (phi D phi^H + noise / threshold)^-1 (y - phi (2 z - z_before) - u noise / threshold)
    z <- denoise(z + D phi^H u, threshold)

D equilibrates the columns. A few rows are held out, and their error steers everything.
"""

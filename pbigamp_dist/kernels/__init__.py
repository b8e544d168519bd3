"""Hot loops: Numba for the CPU, and beside each sparse one its CUDA twin."""

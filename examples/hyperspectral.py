"""Compressive sensing of the Indian Pines cube, which the `tensorly` package ships.

The image is by Baumgardner, Biehl and Landgrebe, doi:10.4231/R7RX991C, under CC BY 3.0.
"""

import numpy as np
from tensorly.datasets import load_indian_pines

import pbigamp_dist as pb

cube = np.asarray(load_indian_pines().tensor, np.float32)[:48, :48, ::2]
sensor = pb.operators.DCT((48 * 48, cube.shape[2]), rate=0.25)
y = sensor.measure(cube.reshape(-1, cube.shape[2]))

result = pb.solve(pb.LowRankPlusSparse(sensor, y, shape=cube.shape))
error = pb.metrics.nmse_db(result.low_rank + result.sparse, cube)
print(f"{result}\ntrue error: {error:.1f} dB")
assert error < -27 and abs(error - result.error_db) < 3

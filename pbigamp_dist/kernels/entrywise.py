"""Entrywise steps on whole tiles, fused so that each reads its arrays once."""

import functools
import math
from typing import Any

import numpy as np

from ..arrays import Array, is_complex
from .compiling import kernel
from .fusing import IN_ORDER, at_least, fused
from .vectors import power_of_two

# Below exp(-40), a probability is taken as zero: its products would be denormal, which is slow.
NEGLIGIBLE = 40.0
# Partial sums of this many terms keep single precision accurate and vectorised.
RUN = 2048


@fused()
def mix(new: Array, old: Array, step: float) -> Array:
    """The damped value."""
    return old + step * (new - old)


@fused()
def multiply_add(a: Array, b: Array, c: Array) -> Array:
    return a * b + c


def gaussian_update(
    damped_mean: Array, pull: tuple[Array, ...], prior_mean: Array, prior_var: Array
) -> tuple[Array, Array]:
    """A factor's means and variances on the host, from each component's prior.

    `pull` has the gradient, the precision and the correction.
    """
    mean, var = (
        np.empty(damped_mean.shape, damped_mean.dtype),
        np.empty(pull[1].shape, pull[1].dtype),
    )
    # Each other layout or type would be compiled anew.
    arrays = map(np.ascontiguousarray, (damped_mean, *pull))
    _gaussian_update(*arrays, prior_mean.astype(mean.dtype), prior_var, mean, var)
    return mean, var


@functools.partial(kernel, fastmath=IN_ORDER)
def _gaussian_update(
    damped_mean: Array,
    gradient: Array,
    precision: Array,
    correction: Array,
    prior_mean: Array,
    prior_var: Array,
    mean: Array,
    var: Array,
) -> None:
    zero, one = var.dtype.type(0), var.dtype.type(1)
    for n in range(len(mean)):
        for k in range(mean.shape[1]):
            own = at_least(precision[n, k] - correction[n, k], zero)
            shrink = one / (one + prior_var[k] * precision[n, k])
            var[n, k] = prior_var[k] * shrink
            field = damped_mean[n, k] * own + gradient[n, k]
            mean[n, k] = prior_mean[k] * shrink + var[n, k] * field


def spike_and_slab(field: Array, precision: Array, rate: float, slab: float) -> tuple[Array, ...]:
    """The zero-mean Bernoulli-Gaussian posterior on the host, with its sums for learning.

    Returns the means and the variances, and the nonzeros' expected count, energy and sum.
    """
    mean, var = np.empty(field.shape, field.dtype), np.empty(field.shape, precision.dtype)
    flat = (x.ravel() for x in (field, precision, mean, var))
    sums = slab_run(*flat, *slab_parameters(rate, slab, var.dtype, is_complex(field)))
    return mean, var, *sums


def slab_parameters(rate: float, slab: float, real: np.dtype, circular: bool) -> tuple[Any, ...]:
    return real.type((1 - rate) / rate), real.type(slab), circular, _series(real)


@functools.cache
def _series(real: np.dtype) -> Array:
    terms = 7 if real == np.float32 else 13  # of exp's series, for the last digit on |x| < 0.35
    return tuple(real.type(1 / math.factorial(n)) for n in reversed(range(terms)))


@kernel
def slab_run(
    fields: Array,
    precisions: Array,
    means: Array,
    variances: Array,
    odds: Array,
    slab: Array,
    circular: bool,
    series: Array,
) -> tuple[float, float, complex]:
    real = precisions.dtype.type
    one, scale = real(1), real(1 if circular else 0.5)
    count, energy, shift = 0.0, 0.0, 0.0
    for start in range(0, len(fields), RUN):
        span = slice(start, start + RUN)
        field, precision, mean, var = fields[span], precisions[span], means[span], variances[span]
        run_count, run_energy, run_shift = real(0), real(0), fields.dtype.type(0)
        for n in range(len(field)):
            gain = one + precision[n] * slab
            on_var = slab / gain
            on_mean = on_var * field[n]
            exponent = scale * (on_mean * field[n].conjugate()).real
            # exp(-exponent) as a power of two times a series: a call would stop vectorising.
            x = -min(exponent, real(2 * NEGLIGIBLE))
            twos = np.rint(x * real(1 / math.log(2)))
            rest, decay = x - twos * real(math.log(2)), real(0)
            for coefficient in series:
                decay = decay * rest + coefficient
            against = odds * (gain if circular else np.sqrt(gain)) * decay * power_of_two(twos)
            on = one / (one + against) if against < real(math.exp(NEGLIGIBLE)) else real(0)
            off = against * on if exponent < real(2 * NEGLIGIBLE) else real(0)
            square = (on_mean * on_mean.conjugate()).real
            mean[n], var[n] = on * on_mean, on * (on_var + off * square)
            run_count += on
            run_energy += on * (on_var + square)
            run_shift += on * on_mean
        count, energy, shift = count + run_count, energy + run_energy, shift + run_shift
    return count, energy, shift

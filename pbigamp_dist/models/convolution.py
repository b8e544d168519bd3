"""Each snapshot is the convolution of b with a column of C, by FFT. All variances are exact."""

from dataclasses import dataclass

from ..arrays import Array, double, is_complex, module, power, scipy_module
from .base import AdjointSums, Belief, Moments
from .filter_start import FilterStart
from .iterate import Setup, Summary
from .offers import Start
from .snapshots import Snapshots


@dataclass(frozen=True)
class Convolution(Snapshots, tag="model.Convolution"):
    """Circular with this period. One of at least len(b) + len(c) - 1 makes it linear."""

    period: int

    def offered_start(self, setup: Setup, summary: Summary) -> Start:
        return FilterStart(setup, summary)

    def _convolve(self, u: Array, v: Array, correlate: bool = False) -> Array:
        """Along the first axis. With `correlate`, the adjoint of convolving with u."""
        fft = scipy_module("fft", v)
        there, back = (fft.fft, fft.ifft) if is_complex(v) else (fft.rfft, fft.irfft)
        left, right = (there(double(x), self.period, axis=0) for x in (u, v))
        return back((left.conj() if correlate else left) * right, self.period, axis=0).astype(
            v.dtype
        )

    def _positive(self, u: Array, v: Array, correlate: bool = False) -> Array:
        """The FFT's rounding must not make a variance negative."""
        return module(v).maximum(self._convolve(u, v, correlate), 0)

    def measure(self, b: Belief, c: Belief) -> Moments:
        mean, var = b.mean[:, None], b.var[:, None]
        linear_var = self._positive(var, power(c.mean)) + self._positive(power(mean), c.var)
        return Moments(self._convolve(mean, c.mean), linear_var, self._positive(var, c.var))

    def project(
        self, b: Belief, c: Belief, s: Array, s_var: Array
    ) -> tuple[AdjointSums, AdjointSums]:
        def terms(damped_mean: Array, var: Array, length: int) -> list[Array]:
            spreads = [self._positive(x, s_var, True) for x in (power(damped_mean), var)]
            return [x[:length] for x in (self._convolve(damped_mean, s, True), *spreads)]

        on_b = AdjointSums(*(x.sum(axis=1) for x in terms(c.damped_mean, c.var, self.b_size)))
        return on_b, AdjointSums(*terms(b.damped_mean[:, None], b.var[:, None], self.c_size))

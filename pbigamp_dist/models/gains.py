"""Unknown gains H @ b, on the outputs or the inputs of a known matrix. All variances are exact."""

from dataclasses import dataclass

from ..arrays import Array, conj, power
from ..operators.matrices import Matrix
from .base import AdjointSums, Belief, Moments
from .snapshots import Snapshots


@dataclass(frozen=True)
class OutputGains(Snapshots, tag="model.OutputGains"):
    """Z = Diag(H b) A C."""

    h: Matrix
    a: Matrix

    def measure(self, b: Belief, c: Belief) -> Moments:
        gain, gain_var = self.h.apply(b.mean[:, None]), self.h.squared().apply(b.var[:, None])
        signal, signal_var = self.a.apply(c.mean), self.a.squared().apply(c.var)
        linear_var = gain_var * power(signal) + power(gain) * signal_var
        return Moments(gain * signal, linear_var, gain_var * signal_var)

    def project(
        self, b: Belief, c: Belief, s: Array, s_var: Array
    ) -> tuple[AdjointSums, AdjointSums]:
        h2, a2 = self.h.squared(), self.a.squared()
        gain, signal = self.h.apply(b.damped_mean[:, None]), self.a.apply(c.damped_mean)

        def onto_b(h: Matrix, terms: Array) -> Array:
            return h.adjoint(terms.sum(axis=1, keepdims=True))[:, 0]

        on_b = AdjointSums(
            onto_b(self.h, conj(signal) * s),
            onto_b(h2, s_var * power(signal)),
            onto_b(h2, s_var * a2.apply(c.var)),
        )
        on_c = AdjointSums(
            self.a.adjoint(conj(gain) * s),
            a2.adjoint(s_var * power(gain)),
            a2.adjoint(s_var * h2.apply(b.var[:, None])),
        )
        return on_b, on_c


@dataclass(frozen=True)
class InputGains(Snapshots, tag="model.InputGains"):
    """Z = A Diag(b) C."""

    a: Matrix

    def measure(self, b: Belief, c: Belief) -> Moments:
        gain, gain_var, a2 = b.mean[:, None], b.var[:, None], self.a.squared()
        linear_var = a2.apply(gain_var * power(c.mean) + power(gain) * c.var)
        return Moments(self.a.apply(gain * c.mean), linear_var, a2.apply(gain_var * c.var))

    def project(
        self, b: Belief, c: Belief, s: Array, s_var: Array
    ) -> tuple[AdjointSums, AdjointSums]:
        back, weight = self.a.adjoint(s), self.a.squared().adjoint(s_var)
        terms = conj(c.damped_mean) * back, power(c.damped_mean) * weight, c.var * weight
        gain = b.damped_mean[:, None]
        on_c = AdjointSums(conj(gain) * back, power(gain) * weight, b.var[:, None] * weight)
        return AdjointSums(*(term.sum(axis=1) for term in terms)), on_c

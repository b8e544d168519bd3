"""Every prior against its density, written out here in the obvious way."""

import itertools

import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp

import pbigamp_dist as pb
from benchmarks.planted import normal
from pbigamp_dist import priors
from pbigamp_dist.priors import Evidence
from tests import manual, quadrature


def bell(x, mean, var):
    if np.iscomplexobj(x):
        return -(abs(x - mean) ** 2) / var - np.log(np.pi * var)
    return stats.norm.logpdf(x, mean, np.sqrt(var))


def laplace(x):
    parts = (x.real, x.imag) if np.iscomplexobj(x) else (x,)
    return sum(-abs(part) / 0.8 - np.log(1.6) for part in parts)


FAMILIES = {
    "gaussian": (priors.Gaussian(0.3, 1.5), lambda x: bell(x, 0.3, 1.5), {}),
    "sparse": (priors.BernoulliGaussian(0.2, 2.0), lambda x: np.log(0.2) + bell(x, 0, 2), {0: 0.8}),
    "shifted": (
        priors.BernoulliGaussian(0.2, 2.0, 1.0),
        lambda x: np.log(0.2) + bell(x, 1, 2),
        {0: 0.8},
    ),
    "mixture": (
        priors.GaussianMixture(0.5, [0.4, 0.6], [-1.0, 1.0], [0.5, 2.0]),
        lambda x: logsumexp([np.log(0.2) + bell(x, -1, 0.5), np.log(0.3) + bell(x, 1, 2)], axis=0),
        {0: 0.5},
    ),
    "laplace": (priors.Laplace(0.8), laplace, {}),
    "non-negative": (
        priors.NonNegative(0.7, 4.0, 0.5),
        lambda x: np.log(0.7) + stats.truncnorm.logpdf(x, -0.25, np.inf, 0.5, 2),
        {0: 0.3},
    ),
    "alphabet": (
        priors.Alphabet([-1.0, 0.5, 2.0], [0.2, 0.5, 0.3]),
        None,
        {-1: 0.2, 0.5: 0.5, 2: 0.3},
    ),
    "qpsk": (priors.Alphabet.qpsk(), None, dict.fromkeys([1, 1j, -1, -1j], 0.25)),
    "pilot": (priors.Known(0.7, True, priors.Gaussian(0.0, 1.0)), None, {0.7: 1.0}),
    "no pilot": (priors.Known(0.7, False, priors.Gaussian(0.0, 1.0)), lambda x: bell(x, 0, 1), {}),
    "the manual's": (manual.Sign(), None, {-1: 0.5, 1: 0.5}),
}
REAL = [name for name in FAMILIES if name != "qpsk"]


@pytest.mark.parametrize("circular", [False, True])
@pytest.mark.parametrize("name", FAMILIES)
def test_the_public_checker_passes(name, circular):
    prior, log_density, atoms = FAMILIES[name]
    density = log_density and (lambda x: np.exp(log_density(x)))
    if name == "qpsk" and not circular:
        with pytest.raises(pb.InputError, match="complex problem"):
            pb.checks.check_prior(prior, density, atoms)
    elif name == "non-negative" and circular:  # it lives on a line, so only derivatives apply
        pb.checks.check_prior(prior, circular=True)
    else:
        pb.checks.check_prior(prior, density, atoms, circular=circular)


def test_the_public_checker_notices_a_wrong_variance():
    class Timid(priors.Gaussian):
        def posterior(self, evidence):
            found = super().posterior(evidence)
            return found._replace(var=1.05 * found.var)

    with pytest.raises(AssertionError, match="variance"):
        pb.checks.check_prior(Timid(0.0, 1.0))


@pytest.mark.parametrize("name", REAL)
def test_far_tails_and_extreme_variances(name):
    prior, log_density, atoms = FAMILIES[name]
    for var, distance in itertools.product(10.0 ** np.arange(-12, 13, 4), (-40, -3, 0.5, 40)):
        for r in {distance * np.sqrt(var), distance * np.sqrt(var + 1)}:
            _, mean, spread = quadrature.moments(
                lambda x, r=r, v=var: (
                    (log_density(x) if log_density else -np.inf) - (x - r) ** 2 / (2 * v)
                ),
                [0, r],
                [(x, np.log(p) - (x - r) ** 2 / (2 * var)) for x, p in atoms.items()],
            )
            evidence = Evidence(np.array([r / var]), np.array([1 / var]))
            found = prior.posterior(evidence)
            floor = 1e-15 * min(var, 1)
            assert found.mean[0] == pytest.approx(
                mean, rel=1e-6, abs=1e-4 * np.sqrt(spread + floor)
            )
            assert found.var[0] == pytest.approx(spread, rel=1e-4, abs=floor), (r, var)
            assert np.isfinite(prior.log_evidence(evidence)).all()


@pytest.mark.parametrize("dtype", ["float32", "complex64", "complex128"])
@pytest.mark.parametrize("name", REAL)
def test_precision_is_kept_and_no_evidence_is_no_special_case(name, dtype):
    precision = np.r_[0, 10.0 ** np.arange(-12, 13, 2)].astype(np.finfo(dtype).dtype)
    field = (40 * np.sqrt(precision)).astype(dtype)
    mean, var, _ = FAMILIES[name][0].posterior(Evidence(field, precision))
    assert (mean.dtype, var.dtype) == (field.dtype, precision.dtype)
    assert np.isfinite(mean).all() and (var >= 0).all()
    assert mean[0] == pytest.approx(mean[1], abs=1e-3)


@pytest.mark.parametrize(
    ("given", "draw", "wanted"),
    [
        (priors.Gaussian(), lambda g, n: 2 + 3 * normal(g, n), {"mean": 2, "var": 9}),
        (
            priors.BernoulliGaussian(),
            lambda g, n: 3 * normal(g, n) * (g.random(n) < 0.3),
            {"rate": 0.3, "var": 9},
        ),
        (priors.Laplace(), lambda g, n: g.laplace(0, 2, n), {"scale": 2}),
        (
            priors.NonNegative(),
            lambda g, n: abs(3 * normal(g, n)) * (g.random(n) < 0.3),
            {"rate": 0.3, "var": 9},
        ),
        (
            priors.Alphabet([-1.0, 1.0]),
            lambda g, n: np.where(g.random(n) < 0.2, -1.0, 1),
            {"weights": (0.2, 0.8)},
        ),
        (
            priors.GaussianMixture(components=2),
            lambda g, n: (g.choice([-3, 3], n) + normal(g, n)) * (g.random(n) < 0.4),
            {"rate": 0.4, "means": (-3, 3), "variances": (1, 1)},
        ),
    ],
)
def test_learning_finds_the_parameters(rng, given, draw, wanted):
    x = draw(rng, 10_000)
    evidence = Evidence((x + 0.3 * normal(rng, len(x))) / 0.09, np.full(len(x), 1 / 0.09))
    prior = given.start(1.0)
    for _ in range(60):
        prior = prior.update(prior.posterior(evidence).statistics | {"count": len(x)}, given)
    for name, value in wanted.items():
        assert getattr(prior, name) == pytest.approx(value, rel=0.1)


def test_parameters_may_differ_per_entry(rng):
    rates, evidence = np.array([0.1, 0.5, 1.0]), Evidence(normal(rng, 3), np.ones(3))
    each = [
        priors.BernoulliGaussian(x, 2.0).posterior(evidence).mean[n] for n, x in enumerate(rates)
    ]
    assert priors.BernoulliGaussian(rates, 2.0).posterior(evidence).mean == pytest.approx(each)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: priors.Gaussian(0, [1, -2, -3]), r"var\[1\] is -2.0, but must be positive"),
        (lambda: priors.BernoulliGaussian(1.5), "rate is 1.5"),
        (lambda: priors.Laplace(np.nan), "scale is nan"),
        (lambda: priors.Alphabet.qam(12), "not 12"),
        (lambda: priors.GaussianMixture(weights=[0.5, 0.1]), "add up to 0.6"),
    ],
)
def test_impossible_parameters_are_named(make, message):
    with pytest.raises(pb.InputError, match=message):
        make()

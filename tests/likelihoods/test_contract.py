"""Every likelihood against its density, written out here in the obvious way."""

import itertools

import numpy as np
import pytest
from scipy import special, stats

import pbigamp_dist as pb
from benchmarks import planted
from pbigamp_dist import likelihoods
from tests import manual, quadrature

SD = 0.5


def between(low, high):
    def log_mass(z):
        a, b = (low - z) / SD, (high - z) / SD
        a, b = np.where(a + b > 0, -b, a), np.where(a + b > 0, -a, b)
        return special.log_ndtr(b) + np.log1p(-np.exp(special.log_ndtr(a) - special.log_ndtr(b)))

    return log_mass


def outliers(z):
    clean, wild = (stats.norm.logpdf(1.2, z, sd) for sd in (SD, np.sqrt(SD**2 + 9)))
    return np.logaddexp(np.log(0.9) + clean, np.log(0.1) + wild)


FAMILIES = {
    "gaussian": (likelihoods.Gaussian(SD**2), 1.2, lambda z: stats.norm.logpdf(1.2, z, SD)),
    "outliers": (likelihoods.GaussianMixture(SD**2, 0.1, 9.0), 1.2, outliers),
    "one bit": (likelihoods.Quantised(var=SD**2), 1.0, lambda z: special.log_ndtr(z / SD)),
    "many bits": (likelihoods.Quantised([-1, 0, 1.2], var=SD**2), 2.0, between(0, 1.2)),
    "no count": (likelihoods.Poisson(), 0.0, lambda z: -np.maximum(z, 0)),
    "counts": (likelihoods.Poisson(), 3.0, lambda z: stats.poisson.logpmf(3, np.maximum(z, 0))),
    "magnitude": (
        likelihoods.Magnitude(SD**2),
        1.2,
        lambda z: np.logaddexp(stats.norm.logpdf(1.2, z, SD), stats.norm.logpdf(-1.2, z, SD)),
    ),
    "the manual's": (manual.Amplified(2.0, 1.0), 2.4, lambda z: stats.norm.logpdf(2.4, 2 * z)),
}


@pytest.mark.parametrize("name", FAMILIES)
def test_the_public_checker_passes_and_the_density_is_the_stated_one(name):
    likelihood, y, log_density = FAMILIES[name]
    z = np.linspace(0.1, 4, 9)
    assert likelihood.log_density(0 * z + y, z) == pytest.approx(log_density(z))
    pb.checks.check_likelihood(likelihood, y)
    if not likelihood.real_z:
        pb.checks.check_likelihood(likelihood, y + y * 1j * (not likelihood.real_y), circular=True)


@pytest.mark.parametrize("name", FAMILIES)
def test_far_tails_and_extreme_variances(name):
    likelihood, y, log_density = FAMILIES[name]
    for var, distance in itertools.product(10.0 ** np.arange(-12, 13, 4), (-40, -3, 0.5, 40)):
        p, sd = 0.6 + distance * np.sqrt(var + SD**2), np.sqrt(var)
        s, s_var, *_ = likelihood.respond(np.array([y]), np.array([p]), np.array([var]))
        assert np.isfinite([s, s_var]).all()
        if name == "counts" and p < -1e3 * sd:
            continue  # beyond the reach of quadrature in double precision
        _, mean, spread = quadrature.moments(
            lambda t, p=p, sd=sd: (
                np.nan_to_num(log_density(p + sd * t), nan=-np.inf, neginf=-np.inf) - t * t / 2
            ),
            [0, -p / sd, (1.2 - p) / sd, (-1.2 - p) / sd],
        )
        assert sd * s[0] == pytest.approx(mean, rel=1e-5, abs=1e-9), (p, var)
        assert var * s_var[0] == pytest.approx(1 - spread, rel=1e-4, abs=1e-8), (p, var)


def test_the_complex_magnitude_follows_rice():
    z = np.array([0.3 + 0.4j, 2j, -3.0])
    found = likelihoods.Magnitude(0.5).log_density(np.full(3, 1.2), z)
    wanted = stats.rice.logpdf(1.2, abs(z) / 0.5, scale=0.5)
    assert found - found[0] == pytest.approx(wanted - wanted[0])


@pytest.mark.parametrize(
    ("likelihood", "y", "message"),
    [
        (likelihoods.Poisson(), [1, 2, -1, -5], r"y\[2\] is -1"),
        (likelihoods.Poisson(), [1, 2.5, 0, 0], r"y\[1\] is 2.5"),
        (
            likelihoods.Quantised(),
            [1, -1, 1, 0],
            r"y\[3\] is 0, but the quantiser's levels are -1, 1",
        ),
        (likelihoods.Magnitude(), [-0.5, 1, 1, 1], r"y\[0\] is -0.5"),
    ],
)
def test_impossible_measurements_are_named(likelihood, y, message):
    with pytest.raises(pb.InputError, match=message):
        pb.LowRank(np.eye(4), y, (2, 2), likelihood=likelihood)


@pytest.mark.parametrize("kind", ["outliers", "one bit", "two bits", "counts", "magnitude"])
def test_the_right_likelihood_beats_the_gaussian(kind):
    phi, y, likelihood, x = planted.distorted(kind, 1)
    right, plain = (pb.solve(pb.LowRank(phi, y, x.shape, likelihood=k)) for k in (likelihood, None))
    errors = [pb.metrics.up_to_scale_db(result.low_rank, x) for result in (right, plain)]
    assert errors[0] < min(errors[1] - 3, -10)


def test_a_variance_for_each_measurement_is_used_and_stored(small, rng, tmp_path):
    phi, _, x, _ = small
    var = np.where(rng.random(phi.shape[0]) < 0.3, 100.0, 1e-4)
    y = phi @ x.ravel() + np.sqrt(var) * planted.normal(rng, len(var))
    pb.LowRank(phi, y, x.shape, likelihood=likelihoods.Gaussian(var), shards=2).to_zarr(
        tmp_path / "p"
    )
    assert pb.metrics.nmse_db(pb.solve(pb.open_problem(tmp_path / "p")).low_rank, x) < -50

"""Return levels from a pixel down to a point."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats

from tests.helpers import reference
from xr_raindown import samples
from xr_raindown._core.numerics.jit import allocating_kernel
from xr_raindown._mevd import point_correlation


@allocating_kernel
def integral(dy, dx, height, width, epsilon, alpha):
    """Call `covariance`, which only a kernel can call."""
    return point_correlation.covariance(dy, dx, height, width, epsilon, alpha)[0]


@pytest.fixture(scope="module")
def record():
    return samples.record(years=6, size=5).pr


@pytest.fixture(scope="module")
def tmpa():
    return reference.load("tmpa_oklahoma_3h").pr.sel(time=slice("1998", "2015"))


@pytest.mark.filterwarnings("ignore::scipy.integrate.IntegrationWarning")
@pytest.mark.parametrize(("epsilon", "alpha"), [(26.5, 0.23), (1.0, 0.3), (8.0, 1.5), (300.0, 2.0)])
@pytest.mark.parametrize(("rows", "columns"), [(0, 0), (0, 1), (1, 1), (2, 1)])
def test_the_covariance_agrees_with_equations_12_to_14(epsilon, alpha, rows, columns):
    height, width = 28.0, 22.0

    def correlation(distance):
        if distance < epsilon:
            return np.exp(-alpha * distance / epsilon)
        return (epsilon / (np.e * distance)) ** alpha

    def delta(a, b):
        def integrand(t, s):
            return (a - s) * (b - t) * correlation(np.hypot(s, t))

        return (
            4 * integrate.dblquad(integrand, 0, a, 0, b, epsabs=0, epsrel=1e-7)[0] if a * b else 0
        )

    total = sum(
        first * second * delta(abs(columns + k) * width, abs(rows + m) * height)
        for k, first in ((-1, 1), (0, -2), (1, 1))
        for m, second in ((-1, 1), (0, -2), (1, 1))
    )
    found = integral(rows * height, columns * width, height, width, epsilon, alpha)
    assert found == pytest.approx(total / (4 * (height * width) ** 2), rel=1e-4)


def test_the_papers_parameters_give_our_prototypes_variance_ratio():
    """The paper prints 0.89. The further digits are from this project's own prototype."""
    assert integral(0.0, 0.0, 25.0, 25.0, 26.5, 0.23) == pytest.approx(0.8943, abs=1e-4)


@pytest.mark.parametrize("truth", [(26.5, 0.23), (10.0, 0.6), (45.0, 0.15)])
def test_the_correlation_fit_recovers_its_parameters(truth):
    model = np.array([integral(k // 3 * 28.0, k % 3 * 22.0, 28.0, 22.0, *truth) for k in range(9)])
    pairs = np.array([0.0, 6, 3, 6, 8, 4, 3, 4, 2])
    for known in ((np.nan, np.nan), (truth[0], np.nan), (np.nan, truth[1])):
        found = point_correlation.fit_correlation(model / model[0], pairs, 28.0, 22.0, *known)
        assert_allclose(found, truth, rtol=0.01)


def test_rescaling_keeps_the_mean_and_divides_the_variance(record):
    fit = record.rain.fit_mevd(scale="point").isel(y=2, x=2)
    wet = fit.pixel_N.mean().item() / fit.periods_a_year

    def moments(share, scale, shape):
        excess = stats.weibull_min(shape, scale=scale)
        return share * excess.mean(), share * excess.moment(2) - (share * excess.mean()) ** 2

    pixel = moments(wet, fit.pixel_C, fit.pixel_w)
    point = moments(wet / fit.beta0.item(), fit.C, fit.w)
    assert np.isfinite(point).all()
    assert_allclose(point[0], pixel[0], rtol=1e-8)
    assert_allclose(point[1] * fit.gamma0.item(), pixel[1], rtol=1e-8)
    assert_allclose(fit.N * fit.beta0, fit.pixel_N)


def test_beta_follows_taylors_hypothesis(record):
    hours = np.array([3, 6, 9, 12, 24, 36, 48])
    quad = record[:, :2, :2].astype(float)
    totals = [quad.coarsen(time=h // 3, boundary="trim").sum() for h in hours]
    single = [float((total >= 1).mean()) for total in totals]
    merged = [float((total.mean(["y", "x"]) >= 1).mean()) for total in totals]
    wet = np.linspace(single[1], single[4], 20_000)
    point = np.interp(24, 2 * np.interp(wet, single, hours) - np.interp(wet, merged, hours), wet)
    assert_allclose(quad.rain.fit_mevd(scale="point").beta0, single[4] / point, rtol=1e-4)


def test_each_pixel_uses_only_its_own_lattice(record):
    whole = record.rain.fit_mevd(scale="point")
    part = record[:, 1:4, 2:].rain.fit_mevd(scale="point")
    for name in ("gamma0", "beta0", "w"):
        assert_array_equal(part[name][..., 1, 1:], whole[name][..., 2, 3:])
    assert len(np.unique(whole.gamma0)) == 25


def test_coasts_and_islands(record):
    land = np.array([[1, 0, 1, 1, 1], [0, 0, 1, 1, 1], [1, 0, 0, 1, 1], [1, 0, 0, 0, 1], [0] * 5])
    fit = record.where(land).rain.fit_mevd(scale="point")
    expected = 1 - land
    expected[0, 0] = 4
    assert_array_equal(fit.flag, expected)
    inland = record.rain.fit_mevd(scale="point").where(fit.flag == 0)
    assert_allclose(fit.gamma0, inland.gamma0, rtol=0.06)
    assert_allclose(fit.beta0, inland.beta0, rtol=0.06)


def test_unrelated_pixels_are_flagged(record):
    noise = record.copy(data=np.random.default_rng(0).permuted(record.values, axis=0))
    assert (noise.rain.fit_mevd(scale="point").flag == 3).all()


def test_sizes_lie_between_the_pixel_and_the_point(record):
    scales = ("pixel", 25, 12, 3, 1e-4, "point")
    pixel, same, *smaller, tiny, point = (
        record.rain.mevd_quantiles(100, scale=s).values for s in scales
    )
    assert_allclose(same, pixel, rtol=1e-6)
    assert_allclose(tiny, point, rtol=1e-4)
    assert (np.diff([pixel, *smaller, point], axis=0) > 0).all()
    with pytest.raises(ValueError, match="larger than the pixels"):
        record.rain.fit_mevd(scale=40)


def test_given_parameters(record):
    fit, daily = record.rain.fit_mevd(scale="point"), record.rain.coarsen_mass(time="1D")
    with pytest.raises(ValueError, match="Give beta"):
        daily.rain.fit_mevd(scale="point")
    assert_allclose(daily.rain.fit_mevd(scale="point", beta=fit.beta0).C, fit.C, rtol=1e-5)
    with pytest.raises(ValueError, match="rain's own"):
        daily.rain.fit_mevd(scale="point", beta=fit.beta0[1:])

    known = {"beta": fit.beta0[1, 1], "epsilon": fit.epsilon[1, 1], "alpha": fit.alpha[1, 1]}
    one = daily[:, 1, 1]
    assert_allclose(
        one.rain.fit_mevd(scale="point", pixel_size=25, **known).C, fit.C[:, 1, 1], 1e-6
    )
    with pytest.raises(ValueError, match="pixel_size"):
        one.rain.fit_mevd(scale="point", **known)
    with pytest.raises(ValueError, match="estimate epsilon, alpha"):
        one.rain.fit_mevd(scale="point", beta=1.1, pixel_size=25)


def test_shorter_steps_and_a_late_start_change_nothing(record):
    lattice = record[:, :2, :2].astype(float)
    hourly = xr.concat(
        [(lattice / 3).assign_coords(time=lattice.time + np.timedelta64(k, "h")) for k in range(3)],
        "time",
    )
    expected = lattice[8:].rain.fit_mevd(scale="point")
    found = hourly.sortby("time")[20:].assign_attrs(units="mm").rain.fit_mevd(scale="point")
    assert (expected.flag == 0).all()
    assert_allclose([found.gamma0, found.beta0], [expected.gamma0, expected.beta0], rtol=1e-6)


@reference.needs_reference
def test_the_papers_pixel_in_oklahoma(tmpa):
    fit = tmpa.rain.fit_mevd(scale="point").isel(lat=1, lon=1)
    assert fit.gamma0 == pytest.approx(0.89, abs=0.015)
    assert fit.beta0 == pytest.approx(1.09, abs=0.02)
    assert fit.epsilon == pytest.approx(26.5, abs=3)
    assert fit.alpha == pytest.approx(0.23, abs=0.03)


@reference.needs_reference
@pytest.mark.parametrize(
    ("scale", "expected"), [("pixel", [127.4, 214.0]), ("point", [139.9, 237.0])]
)
def test_oklahoma_levels_agree_with_our_own_prototype(tmpa, scale, expected):
    """These are this project's own earlier figures for 1998 to 2015, so they only show drift."""
    fit = tmpa.rain.fit_mevd(scale="point").isel(lat=1, lon=1)
    levels = fit.rain.mevd_quantiles([10, 100], scale=scale).return_level
    assert_allclose(levels, expected, rtol=0.03)


@reference.needs_reference
@pytest.mark.slow
@pytest.mark.parametrize(("scale", "expected_mm"), [("pixel", 213.3), ("point", 237.0)])
def test_oklahoma_100_year_day_agrees_with_zorzetto_and_maranis_code(scale, expected_mm):
    """The expected levels are independent: they come from the public code of Zorzetto and Marani.

    They are for the centre pixel and the whole file, January 1998 to October 2018.
    """
    whole_file = reference.load("tmpa_oklahoma_3h").pr
    level = whole_file.rain.mevd_quantiles(100, scale=scale).isel(lat=1, lon=1).item()
    assert level == pytest.approx(expected_mm, rel=0.02)


def figure_6(tmpa):
    """Return the errors of the lattice mean's wet-day quantiles, before and after downscaling."""
    centre = tmpa.rain.fit_mevd(scale="point").isel(lat=1, lon=1)
    mean = tmpa.rain.coarsen_mass(3)
    pixel, lattice = (rain.rain.coarsen_mass(time="1D") for rain in (tmpa[1, 1], mean))
    beta = float((lattice >= 1).sum() / (pixel >= 1).sum())
    known = {"beta": beta, "epsilon": centre.epsilon.item(), "alpha": centre.alpha.item()}
    fit = mean.rain.fit_mevd(scale=25.2, window=18, **known).squeeze().isel(year=0)
    probabilities = np.array([0.5, 0.75, 0.9, 0.95, 0.99])
    observed = np.quantile(pixel[pixel >= 1] - 1, probabilities)
    return [
        np.abs(
            stats.weibull_min.ppf(probabilities, shape.item(), scale=scale.item()) / observed - 1
        ).mean()
        for scale, shape in ((fit.pixel_C, fit.pixel_w), (fit.C, fit.w))
    ]


@reference.needs_reference
def test_the_lattice_mean_downscales_to_its_centre(tmpa):
    before, after = figure_6(tmpa)
    assert after < before / 2

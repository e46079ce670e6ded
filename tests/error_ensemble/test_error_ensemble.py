import itertools

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from tests.helpers.builders import cordex, geographic, gridded, showers, times, unrotate
from xr_raindown._error_ensemble import likelihood
from xr_raindown._error_ensemble.vcopula import VCopula

TABLE_2 = {"s0": 0.01, "s1": 0.14, "s2": 0.43, "r1": 3.4, "r2": 14.0, "k": 1.2, "m": 2.0}
ERRORS = stats.lognorm(0.5).ppf((np.arange(2000) + 0.5) / 2000) - 1
WITH_DRY = np.maximum(ERRORS - 0.6, -1)


def table_2_model(radar, errors=ERRORS, **changes):
    return radar.rain.fit_error_model(parameters=TABLE_2 | changes, errors=errors)


def stations(values, units="mm", freq="h", **places):
    coords = {name: ("station", np.asarray(at, float)) for name, at in places.items()}
    coords["time"] = times(len(values), freq)
    return xr.DataArray(
        np.asarray(values, float), coords, ["time", "station"], attrs={"units": units}
    )


def spherical(km):
    def term(size):
        return np.where(km < size, 1.5 * km / size - 0.5 * (km / size) ** 3, 1)

    return 1 - (0.01 * (km > 0) + 0.14 * term(3.4) + 0.43 * term(14)) / 0.58


def v_probability(latent, k=1.2, m=2.0):
    x = np.where(latent >= m, k * (latent - m), m - latent)
    return stats.norm.cdf(m + x / k) - stats.norm.cdf(m - x)


@pytest.fixture(scope="module")
def simulated():
    radar = gridded(np.ones((400, 48, 48)), km=1)
    return radar, radar.rain.error_ensemble(model=table_2_model(radar), members=None, seed=0)


def test_table_2_gives_back_its_marginal_correlogram_and_asymmetry(simulated):
    errors = simulated[1].values - 1
    probabilities = [0.02, 0.25, 0.5, 0.75, 0.98]
    assert_allclose(
        np.quantile(errors, probabilities), np.quantile(ERRORS, probabilities), atol=0.03
    )
    ranks = stats.rankdata(errors).reshape(errors.shape) / errors.size - 0.5
    for lag in (1, 3, 8, 16, 47):
        rho = spherical(np.array(lag, float))
        pair = np.random.default_rng(0).multivariate_normal([0, 0], [[1, rho], [rho, 1]], 400_000)
        u, v = v_probability(pair).T - 0.5
        a, b = ranks[..., lag:], ranks[..., :-lag]
        assert 12 * (a * b).mean() == pytest.approx(12 * (u * v).mean(), abs=0.03)
        assert (a * b * (a + b)).mean() == pytest.approx((u * v * (u + v)).mean(), abs=8e-4)
        if lag == 1:
            assert (a * b * (a + b)).mean() == pytest.approx((u * v * (u + v)).mean(), rel=0.3)


@pytest.mark.slow
def test_a_fit_recovers_table_2(simulated):
    radar, truth = simulated
    rows, columns = (
        xr.DataArray(i, dims="station")
        for i in np.divmod(np.random.default_rng(0).choice(400, 70, False), 20)
    )
    model = radar.rain.fit_error_model(truth.isel(y=rows, x=columns), method="aghakouchak")
    copula = VCopula(**{name: model[name].item() for name in TABLE_2})
    km = np.arange(16.0)
    assert_allclose(copula.correlation(km), spherical(km), atol=0.04)
    assert copula.m == pytest.approx(2, abs=0.25)
    assert copula.k == pytest.approx(1.2, rel=0.4)
    ratios = model.bias * (1 + model.error.sel(quantile=[0.1, 0.5, 0.9], method="nearest")[0])
    assert_allclose(ratios, 1 + np.quantile(ERRORS, [0.1, 0.5, 0.9]), rtol=0.04)


def test_pair_likelihoods_integrate_to_one():
    copula = VCopula(s0=0.1, s1=0.3, s2=0.6, r1=3, r2=12, k=2.0, m=0.7)
    wet_nodes = 0.3 + 0.7 * (np.arange(400) + 0.5) / 400

    def pair_likelihood(first, first_is_dry, second, second_is_dry):
        pairs = likelihood.Pairs(
            probabilities=np.array([[first], [second]]),
            is_dry=np.array([[first_is_dry], [second_is_dry]]),
            distance_km=np.array([2.0]),
        )
        return np.exp(likelihood.log_likelihood(copula, pairs))

    for first, first_is_dry in ((0.8, False), (0.3, True)):
        dry = pair_likelihood(first, first_is_dry, 0.3, True)
        wet = np.mean([pair_likelihood(first, first_is_dry, u, False) for u in wet_nodes])
        assert 0.3 * dry + 0.7 * wet == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("first_is_dry", [False, True])
def test_three_gauges_against_enumeration(first_is_dry):
    k, m, errors = 2.0, 0.6, WITH_DRY
    radar = gridded(np.ones((1, 6, 6)), km=1)
    points = np.array([[1, 1], [1, 2], [4, 2], [2, 3]])
    probabilities = np.array([(errors == -1).mean() if first_is_dry else 0.5, 0.6, 0.8])
    gauges = stations(
        [np.quantile(1 + errors, probabilities) * [not first_is_dry, 1, 1]],
        y=points[:3, 0] + 0.5,
        x=points[:3, 1] + 0.5,
    )
    radar, gauges = (each.rain.declare(interval="1h") for each in (radar, gauges))
    ensemble = radar.rain.error_ensemble(
        gauges, model=table_2_model(radar, errors, k=k, m=m), members=6000, seed=0
    )

    matrix = spherical(np.linalg.norm(points[:, None] - points, axis=-1))
    x = np.linspace(0, 12, 20_000)
    x = np.interp(probabilities, v_probability(m - x, k, m), x)
    branches = [[(m - value, 1), (m + value / k, 1 / k)] for value in x]
    if first_is_dry:
        branches[0] = [(value, 1) for value in np.linspace(m - x[0], m + x[0] / k, 30)]
    kriging = np.linalg.solve(matrix[:3, :3], matrix[:3, 3])
    nodes, density = np.linspace(-6, 6, 6000), 0
    for combination in itertools.product(*branches):
        latent, weights = np.transpose(combination)
        weight = weights.prod() * stats.multivariate_normal.pdf(latent, cov=matrix[:3, :3])
        density += weight * stats.norm.pdf(
            nodes, kriging @ latent, np.sqrt(1 - kriging @ matrix[:3, 3])
        )
    for level in (0.3, 0.5, 0.7, 0.9):
        expected = density[v_probability(nodes, k, m) <= level].sum() / density.sum()
        assert (
            ensemble[:, 0, 2, 3] <= np.quantile(1 + errors, level)
        ).mean().item() == pytest.approx(expected, abs=0.02)


@given(
    seed=st.integers(0, 999),
    units=st.sampled_from([("mm", 1), ("m", 1e-3), ("kg m-2 s-1", 1 / 3600)]),
)
def test_every_member_equals_every_gauge(seed, units):
    rng = np.random.default_rng(seed)
    radar = gridded((showers((3, 9, 11), seed) * units[1]).astype("f4"), units[0], km=1)
    rows, columns = np.divmod(rng.choice(99, 12, False), 11)
    depths = showers((3, 12), seed + 1) * 3.0
    depths[rng.random(depths.shape) < 0.2] = np.nan
    gauges = stations(depths, y=rows + 0.3, x=columns + 0.9)
    ensemble = radar.rain.error_ensemble(
        gauges, model=table_2_model(radar, WITH_DRY), members=4, seed=seed
    )
    at_gauges = ensemble.values[..., rows, columns] / units[1]
    assert_allclose(np.where(np.isnan(depths), np.nan, at_gauges), [depths] * 4, atol=1e-4)
    assert (ensemble >= 0).all()


def test_gauges_steer_their_surroundings():
    radar = gridded(np.full((2, 21, 41), 2.0), km=1)
    radar[1] = 0
    gauges = stations([[5.0], [5.0]], y=[10.5], x=[10.5])
    model = table_2_model(radar)
    mean = radar.rain.error_ensemble(gauges, model=model, members=300, seed=0).mean("realization")
    assert mean[0, 10, 11] > 4 > mean[0, 10, 16] > 2.5 > mean[0, 10, 40]
    assert (np.diff(mean[1, 10, 10:15]) < 0).all()
    assert (mean[1, :, 14:] == 0).all()
    free = radar.rain.error_ensemble(gauges, model=model, members=3, seed=0, conditional=False)
    xr.testing.assert_equal(free, radar.rain.error_ensemble(model=model, members=3, seed=0))


def test_gauges_are_matched_in_time_and_space():
    radar = geographic(np.ones((2, 3, 4)), [50.2, 50.1, 50.0], [359.8, 359.9, 0.0, 0.1])
    rates = np.tile([1.0, 3, 8, 9], (12, 1))
    rates[7, 0] = np.nan
    gauges = stations(
        rates, "mm/h", "10min", lat=[50.0, 50.02, 50.2, 55], lon=[-0.1, -0.12, 0.14, 0]
    )
    with pytest.warns(UserWarning, match=r"outside the grid.*\['3'\]"):
        ensemble = radar.rain.error_ensemble(gauges, model=table_2_model(radar), members=None)
    assert_allclose(ensemble[:, 2, 1], [2, 3])
    assert_allclose(ensemble[:, 0, 3], 8)


def test_gauges_on_a_rotated_grid():
    radar = cordex(np.ones((2, 4, 5)))
    lat, lon = unrotate(radar.rlat[[2]] + 0.2, radar.rlon[[0, 4, 0]] + [-0.2, 0.2, -0.25])
    gauges = stations([[4, 6, 9]] * 2, freq="D", lat=lat[0], lon=lon[0])
    with pytest.warns(UserWarning, match=r"\['2'\]"):
        ensemble = radar.rain.error_ensemble(gauges, model=table_2_model(radar), members=None)
    assert_allclose(86400 * ensemble.pr[0, 2, [0, 4]], [4, 6])


@pytest.mark.parametrize("engine", ["netcdf4", "scipy", "zarr"])
@pytest.mark.parametrize("copula", ["v", "gaussian"])
@pytest.mark.parametrize("method", ["intermittent", "aghakouchak"])
def test_a_saved_model_gives_the_same_rain(simulated, method, copula, engine, tmp_path):
    radar, truth = (each[:20, :8, :8] for each in simulated)
    gauges = truth.isel(
        y=xr.DataArray([0, 1, 5], dims="station"), x=xr.DataArray([0, 3, 4], dims="station")
    )
    model = radar.rain.fit_error_model(gauges, method=method, copula=copula)
    path = tmp_path / "model"
    if engine == "zarr":
        model.to_zarr(path)
    else:
        model.to_netcdf(path, engine=engine)
    with xr.open_dataset(path, engine=engine, chunks={}) as saved:
        actual, expected = (
            radar.rain.error_ensemble(gauges, model=each, members=2, seed=1)
            for each in (saved, model)
        )
    xr.testing.assert_identical(actual, expected)


@pytest.mark.slow
def test_validation_of_the_true_model_is_calibrated(simulated):
    radar, truth = (each[:150] for each in simulated)
    rows, columns = (xr.DataArray(2 * i, dims="station") for i in np.divmod(np.arange(9), 3))
    scores = radar.rain.error_cross_validation(
        truth.isel(y=rows, x=columns), method="aghakouchak", parameters=TABLE_2, seed=0
    )
    assert scores.outside == pytest.approx(0.05, abs=0.025)
    assert scores.crps / scores.mae == pytest.approx(2**-0.5, abs=0.04)
    assert scores.radar_mae == pytest.approx(float(abs(truth.isel(y=rows, x=columns) - 1).mean()))
    assert_array_equal(scores.count_by_gauge, 150)


RADAR = gridded(np.ones((30, 4, 4)), km=1)
GAUGES = stations(showers((30, 2)) + 1, y=[1, 3], x=[1, 3])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda r: r.error_ensemble(members=2), "Give gauges"),
        (
            lambda r: r.fit_error_model(GAUGES.assign_coords(time=times(30, start="2005"))),
            "do not overlap",
        ),
        (lambda r: r.fit_error_model(GAUGES[:5]), "Too few wet pairs"),
        (lambda r: r.fit_error_model(GAUGES[:5], method="aghakouchak"), "Too few wet pairs"),
        (lambda r: r.fit_error_model(GAUGES, threshold=5), "Too few wet pairs"),
        (lambda r: r.fit_error_model(GAUGES[:, :1], method="aghakouchak"), "errors' correlation"),
        (lambda r: r.fit_error_model(GAUGES, method="paper"), "'intermittent', 'aghakouchak'"),
        (lambda r: r.error_cross_validation(GAUGES), "With gauge '0' left out: Too few pairs"),
        (lambda r: r.error_cross_validation(GAUGES, period="storm"), "period must be"),
        (
            lambda r: r.error_ensemble(
                model=table_2_model(RADAR), members=2, exact_at_gauges=False
            ),
            "method='intermittent'",
        ),
        (lambda r: r.fit_error_model(GAUGES[:, :1]), "errors' correlation"),
        (lambda r: r.fit_error_model(GAUGES.drop_attrs()), r"gauges.rain.declare\(units"),
        (lambda r: r.fit_error_model(GAUGES.drop_vars("x")), "cannot be placed"),
        (lambda r: r.fit_error_model(GAUGES.assign_coords(x=GAUGES.x + 99)), "No gauge lies"),
        (lambda r: r.fit_error_model(GAUGES.rain.coarsen_mass(time="3h")), "Aggregate the radar"),
        (lambda r: r.fit_error_model(GAUGES, parameters={"k": 1}), "must have the keys"),
        (lambda r: r.fit_error_model(GAUGES, parameters=TABLE_2 | {"r2": 14000}), "r2, in km"),
        (lambda r: r.fit_error_model(errors=ERRORS), "errors and parameters"),
        (lambda r: r.fit_error_model(GAUGES, copula="t"), "'v', 'gaussian'"),
        (
            lambda r: r.coarsen_mass(time="3h").rain.error_ensemble(
                model=table_2_model(RADAR), members=2
            ),
            "one interval",
        ),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call(RADAR.rain)

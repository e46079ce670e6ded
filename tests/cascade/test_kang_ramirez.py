import dask
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import optimize, stats

from tests.helpers.builders import gridded, refuse_to_compute, showers
from xr_raindown import kang_ramirez_model, samples

A = 0.5 * np.eye(4) + 0.1 * np.eye(4)[[1, 2, 3, 0]]
B = np.array([0.1, -0.05, 0.0, -0.05])
C = 0.3 * np.eye(4) + 0.05


@pytest.mark.parametrize(("beta", "eps"), [(0.0, 0.08), (0.15, 0.1), (0.3, 0.15)])
def test_the_intermittent_cascade_follows_equation_11(beta, eps):
    model = kang_ramirez_model(32, beta=beta, eps=eps)
    orders = np.arange(0, 3.5, 0.5)
    fine = gridded(np.ones((2, 6, 6)), km=32).rain.cascade(
        128, model=model, seed=0, conserve="mean"
    )
    assert float(fine.mean()) == pytest.approx(1, abs=0.2)
    # Means over a few pixels still hold their own noise, so the finest scales are left out.
    fitted = fine.rain.coarsen_mass(8).rain.fit_scaling(16, orders=orders, reference_scale=32)
    tau = 2 * (beta - 1) * (orders - 1) + eps**2 * np.log(4) * (orders**2 - orders)
    assert_allclose(fitted.tau, tau, atol=0.08)
    assert fitted.beta == pytest.approx(beta, abs=0.02)
    assert fitted.eps == pytest.approx(eps, abs=0.03)


def refit(beta, eps, factor=32, size=8):
    """Fit a model to the exactly conserving cascade of uniform rain."""
    coarse = gridded(np.full((4, size, size), 3.0), km=factor)
    fine = coarse.rain.cascade(factor, model=kang_ramirez_model(factor, beta=beta, eps=eps), seed=0)
    return fine.rain.fit_cascade(factor, method="kang_ramirez")


@pytest.mark.parametrize(("beta", "eps"), [(0.2, 0.0), (0.0, 0.1)])
def test_a_fit_gives_back_beta_under_exact_conservation(beta, eps):
    fitted = refit(beta, eps)
    assert fitted.reference_km == 32
    assert float(fitted.beta.mean()) == pytest.approx(beta, abs=0.01)


def test_a_fit_gives_back_eps_under_exact_conservation_if_no_child_is_dry():
    assert float(refit(beta=0.0, eps=0.1).eps) == pytest.approx(0.1, abs=0.01)


@pytest.mark.parametrize("beta", [0.1, 0.2])
def test_dry_children_add_a_known_eps_under_exact_conservation(beta):
    """With eps = 0, each of k wet children gets 4 / k times its parent's depth.

    That weight varies with k, and a fit reads its spread as eps: 0.307 for beta = 0.2.
    """
    # Children are drawn dry with probability p, and one of four dry ones is made wet.
    p = optimize.brentq(lambda p: p - p**4 / 4 - (1 - 4**-beta), 0, 1)
    n_wet = np.arange(1, 5)
    probabilities = stats.binom.pmf(n_wet, 4, 1 - p)
    probabilities[0] += p**4
    # Tau(q) is log2 of the weight's moment of order q, plus a term that is linear in q.
    moments = [probabilities @ (n_wet / 4 * (4 / n_wet) ** order) for order in (1, 2, 3)]
    (curvature,) = np.diff(np.log2(moments), 2)
    expected = np.sqrt(curvature / (2 * np.log(4)))
    # Many cells and few halvings keep the sampling error of the third moment small.
    fitted = refit(beta, eps=0.0, factor=4, size=128)
    assert float(fitted.eps) == pytest.approx(expected, abs=0.01)


def test_a_fit_gives_back_the_space_time_matrices():
    """Only differences between children can be seen, since their sum goes into the parent."""
    centre = np.eye(4) - 1 / 4
    coarse = gridded(np.random.default_rng(0).lognormal(0, 1, (300, 8, 8)), km=4)
    model = kang_ramirez_model(2, beta=0, eps=0, A=A, B=B, C=C)
    fine = coarse.rain.cascade(4, model=model, seed=0)
    fitted = fine.rain.fit_cascade(4, method="kang_ramirez", reference_scale=2).isel(level=0)
    assert_allclose(centre @ fitted.A.values @ centre, centre @ A @ centre, atol=0.02)
    assert_allclose(centre @ fitted.B.values, B, atol=0.01)
    assert_allclose(
        centre @ (fitted.C.values @ fitted.C.values) @ centre, centre @ C @ C @ centre, atol=0.004
    )


def test_beta_follows_the_background_rain():
    storm = samples.storm().pr
    model = storm.rain.fit_cascade(16, method="kang_ramirez", reference_scale=8)
    assert model.beta.size > 1
    assert (np.diff(model.beta) <= 0).all()
    fine = storm.rain.coarsen_mass(8).rain.cascade(8, model=model, seed=0)
    assert float((fine > 0).mean()) == pytest.approx(float((storm > 0).mean()), rel=0.03)


def test_the_papers_case_and_a_gap_in_time():
    model = kang_ramirez_model(32, beta=0.1, eps=0.08, A=0.9 * np.eye(4), C=0.2 * np.eye(4))
    coarse = gridded(np.full((40, 2, 2), 5.0, "f4"), km=256, freq="D").drop_isel(time=20)
    fine = coarse.rain.cascade(128, model=model, seed=0)
    assert fine.x[1] - fine.x[0] == 2
    assert_allclose(fine.rain.coarsen_mass(128), coarse, rtol=1e-6)
    logs = np.log(fine.rain.coarsen_mass(16).values.reshape(39, -1))
    assert np.corrcoef(logs[18], logs[19])[0, 1] > 0.6 > np.corrcoef(logs[19], logs[20])[0, 1]
    after = coarse[20:].rain.cascade(128, model=model, seed=0)
    xr.testing.assert_equal(after, fine[20:])


@pytest.mark.parametrize("engine", ["netcdf4", "zarr"])
def test_a_saved_model_gives_the_same_rain(engine, tmp_path):
    model = samples.storm(size=64).rain.fit_cascade(8, method="kang_ramirez", reference_scale=4)
    path = tmp_path / "model"
    model.to_zarr(path) if engine == "zarr" else model.to_netcdf(path, engine=engine)
    rain = gridded(showers((3, 3, 3)), km=8).rain
    with xr.open_dataset(path, engine=engine, chunks={}) as saved:
        xr.testing.assert_identical(
            rain.cascade(8, model=saved, seed=0), rain.cascade(8, model=model, seed=0)
        )


def test_correlations_agree_with_numpy():
    rain = samples.storm(size=32, steps=6).pr.drop_isel(time=3).astype(float)
    with dask.config.set(scheduler=refuse_to_compute):
        space = rain.chunk().rain.spatial_correlogram(2, lags=2)
        time = rain.chunk().rain.temporal_correlation(2)
    cells = rain.coarsen(y=2, x=2).mean().values

    def pearson(first, second):
        return np.corrcoef(first.ravel(), second.ravel())[0, 1]

    expected = (pearson(cells[:, 2:], cells[:, :-2]) + pearson(cells[..., 2:], cells[..., :-2])) / 2
    assert space.sel(scale=2, lag=2).compute() == pytest.approx(expected)
    assert time.sel(scale=2).compute() == pytest.approx(pearson(cells[[1, 2, 4]], cells[[0, 1, 3]]))


def test_the_reference_scale_is_where_scaling_ends():
    coarse = gridded(np.full((2, 16, 16), 1.0), km=16)
    fine = coarse.rain.cascade(16, model=kang_ramirez_model(16, beta=0.3, eps=0.05), seed=0)
    assert fine.rain.fit_scaling(128).reference_scale == 16


PLAIN = kang_ramirez_model(16, beta=0.1, eps=0.1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda r: r.cascade(10, model=PLAIN), "power of two"),
        (lambda r: r.cascade(4, model=PLAIN.assign_attrs(reference_km=4)), "no space-time"),
        (lambda r: r.cascade(4, conserve="mean"), "for 'kang_ramirez'"),
        (lambda r: r.fit_cascade(3, method="kang_ramirez"), "power of two"),
        (lambda r: r.fit_cascade(4, method="kang_ramirez", reference_scale=32), "Too little rain"),
        (lambda r: r.fit_cascade(4, reference_scale=32), "is for method"),
        (lambda r: kang_ramirez_model(16, beta=2, eps=0), "from 0 to 1"),
        (lambda r: kang_ramirez_model(16, beta=0, eps=0, A=np.eye(4)), "blow up"),
        (lambda r: kang_ramirez_model(16, beta=0, eps=0, B=[1]), "shape"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call(gridded(np.ones((4, 4))).rain)


def test_conservation_on_average_holds_for_light_and_heavy_rain():
    model = kang_ramirez_model(2, beta=0.1, eps=0.1, A=A, B=[0.3] * 4, C=C)
    for depth in (0.1, 30.0):
        fine = gridded(np.full((30, 16, 16), depth), km=8).rain.cascade(
            8, model=model, seed=0, conserve="mean"
        )
        assert float(fine.mean()) == pytest.approx(depth, rel=0.02)

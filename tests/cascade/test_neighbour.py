import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from tests.helpers import reference
from tests.helpers.builders import geographic, gridded, showers
from tests.skill import cascade as cascade_skill
from xr_raindown import kang_ramirez_model, samples
from xr_raindown.cli import main


@pytest.fixture(scope="module")
def storm():
    return samples.storm(size=256, steps=4).pr


@pytest.fixture(scope="module")
def model(storm):
    return storm.rain.fit_cascade(8)


def jumps_by_phase(fine, factor):
    """The mean step from each pixel of a cell to the next, along x."""
    jumps = np.abs(np.roll(fine, -1, -1) - fine)[..., factor:-factor]
    return jumps.reshape(-1, factor).mean(axis=0)


@pytest.mark.parametrize("factor", [*range(2, 18), 25, 32, 50, 100])
def test_every_factor_conserves_water(factor):
    coarse = showers((2, 5, 7), factor)
    coarse[0, 2, 3] = np.nan
    fine = gridded(coarse).rain.cascade(factor, members=2, seed=0).values
    means = fine.reshape(2, 2, 5, factor, 7, factor).mean(axis=(3, 5), dtype="f8")
    assert_allclose(means, [coarse, coarse], rtol=3e-7)
    assert not (fine < 0).any()


@pytest.mark.parametrize("factor", [3, 5, 6, 7, 10, 12, 15, 16, 25, 31])
def test_no_seams_or_stripes(storm, factor):
    fine = (storm.rain.coarsen_mass(8) + 1).rain.cascade(factor, members=2, seed=0)
    for field in (fine.values, fine.values.swapaxes(-1, -2)):
        jumps = jumps_by_phase(field, factor)
        assert np.abs(jumps / jumps.mean() - 1).max() < 0.12


def test_a_global_grid_has_no_edge():
    rain = geographic(showers((2, 6, 36)) + 1, np.arange(6) * 10.0, np.arange(36) * 10.0)
    rolled = rain.roll(lon=11, roll_coords=True).rain.cascade(4, seed=0)
    assert_array_equal(np.roll(rolled, -44, axis=-1), rain.rain.cascade(4, seed=0))


def test_the_direction_of_an_axis_changes_nothing(model):
    rain = gridded(showers((2, 9, 11)), km=8)
    flipped = rain[:, ::-1, ::-1].rain.cascade(8, model=model, seed=0)
    xr.testing.assert_equal(flipped[:, ::-1, ::-1], rain.rain.cascade(8, model=model, seed=0))


def test_a_region_equals_the_whole_away_from_its_edge():
    rain = gridded(showers((30, 30)))
    inner = {"y": slice(16 * 12, 16 * 23), "x": slice(16 * 10, 16 * 23)}
    region = rain[5:, 3:].rain.cascade(4, seed=0)
    xr.testing.assert_equal(region.sel(inner), rain.rain.cascade(4, seed=0).sel(inner))


def test_a_gap_is_not_taken_for_dry_ground():
    def beside(value):
        coarse = np.full((200, 5), 5.0)
        coarse[:, 2] = value
        return float(gridded(coarse).rain.cascade(8, seed=0)[:, 15].mean())

    assert beside(np.nan) == pytest.approx(5, rel=0.02)
    assert beside(0) < 3


def test_rain_leans_towards_wetter_neighbours():
    ramp = np.tile(np.arange(1.0, 10), (100, 1))
    profile = gridded(ramp).rain.cascade(4, members=4, seed=0).mean(["realization", "y"])
    assert_allclose(profile[8:-8], (0.625 + np.arange(36) / 4)[8:-8], rtol=0.03)


def test_short_steps_are_rougher(storm):
    rate = storm.rain.coarsen_mass(8).assign_attrs(units="mm/h")
    spread = [
        rate.rain.declare(interval=step).rain.cascade(8, seed=0).std() for step in ("1h", "5min")
    ]
    assert spread[1] > 1.02 * spread[0]


def test_a_smooth_input_gets_higher_peaks_and_keeps_its_water(storm):
    coarse = storm.rain.coarsen_mass(8)
    plain, peaked = (coarse.rain.cascade(8, seed=0, smooth_input=flag) for flag in (False, True))
    assert peaked.quantile(0.999) > 1.02 * plain.quantile(0.999)
    assert_allclose(peaked.rain.coarsen_mass(8), coarse, rtol=1e-6)
    assert "smooth_input=True" in peaked.attrs["history"]
    assert "smooth_input" not in plain.attrs["history"]
    xr.testing.assert_equal(coarse.rain.cascade(8, seed=0), plain)


def test_the_command_takes_a_smooth_input(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rain = gridded(showers((2, 4, 5)))
    rain.to_netcdf("in.nc")
    command = "downscale in.nc out.nc --factor 4 --members 1 --seed 1 --smooth-input"
    assert main(command.split()) == 0
    expected = rain.rain.cascade(4, members=1, seed=1, smooth_input=True)
    assert_array_equal(xr.load_dataset("out.nc").pr.transpose(*expected.dims), expected)


def test_kang_ramirez_refuses_a_smooth_input():
    model = kang_ramirez_model(32, beta=0.1, eps=0.1)
    with pytest.raises(ValueError, match="smooth_input is for the 'neighbour' method"):
        gridded(np.ones((2, 2, 2)), km=32).rain.cascade(4, model=model, smooth_input=True)


def test_a_fit_reproduces_the_detail_of_a_storm_it_has_not_seen(model):
    truth = samples.storm(size=256, steps=4, seed=5).pr
    fine = truth.rain.coarsen_mass(8).rain.cascade(8, model=model, seed=0)
    for step in ((0, 1), (1, 0), (2, 2), (2, -2), (0, 4)):
        simulated, observed = (
            np.var(rain.values - np.roll(rain.values, step, (1, 2))) for rain in (fine, truth)
        )
        assert simulated == pytest.approx(observed, rel=0.2)
    simulated, observed, flat = (
        (rain > 0.1).mean() for rain in (fine, truth, truth.rain.coarsen_mass(8))
    )
    assert abs(simulated - observed) < abs(flat - observed) / 4


def test_an_isotropic_fit_has_no_direction(storm, model):
    def diagonal_ratio(fitted):
        fine = gridded(np.full((60, 60), 4.0), km=8).rain.cascade(8, model=fitted, seed=0).values
        return np.var(fine[1:, 1:] - fine[:-1, :-1]) / np.var(fine[1:, :-1] - fine[:-1, 1:])

    assert diagonal_ratio(storm.rain.fit_cascade(8, isotropic=True)) == pytest.approx(1, abs=0.07)
    assert diagonal_ratio(model) < 0.85


def test_a_fit_ignores_chunks_units_and_order(storm):
    small = storm[:2, :64, :64].astype("f8")
    other = (
        (small / 4).assign_attrs(units="mm/15min")[:, ::-1].transpose("x", "time", "y").chunk(20)
    )
    xr.testing.assert_identical(other.rain.fit_cascade(4), small.rain.fit_cascade(4))


def test_a_fit_finds_the_detection_limit(storm, model):
    assert model.trace == 0
    rounded = storm.round(1).rain.fit_cascade(4)
    assert rounded.trace == 0.1
    coarse = storm.rain.coarsen_mass(4)
    fine = coarse.where(coarse > 0.05).rain.cascade(4, model=rounded, seed=0)
    assert ((fine > 0) & (fine < 0.0999)).sum() < 0.001 * (fine > 0).sum()


@pytest.mark.parametrize("engine", ["netcdf4", "h5netcdf", "scipy", "zarr"])
def test_a_saved_model_gives_the_same_rain(model, engine, tmp_path):
    path = tmp_path / "model"
    model.to_zarr(path) if engine == "zarr" else model.to_netcdf(path, engine=engine)
    rain = gridded(showers((2, 4, 4)), km=8)
    with xr.open_dataset(path, engine=engine, chunks={}) as saved:
        assert saved.attrs["raindown_format"] == 2
        result = rain.rain.cascade(8, model=saved, seed=0)
    xr.testing.assert_identical(result, rain.rain.cascade(8, model=model, seed=0))


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda model: model.drop_attrs(), "not an xr_raindown model"),
        (lambda model: model.assign_attrs(raindown_format=3), "Upgrade"),
        (lambda model: model.assign_attrs(raindown_model="mevd"), "not a cascade model"),
        (lambda model: model.drop_vars("level_taps"), "lacks.*level_taps"),
        (lambda model: model.drop_vars("level_kind"), "lacks.*level_kind"),
        (lambda model: model.isel(offset=[0]), "lost its shape"),
        (lambda model: model.assign(trace=np.nan), "NaN"),
    ],
)
def test_unusable_models(model, spoil, message):
    with pytest.raises(ValueError, match=message):
        gridded(np.ones((2, 2)), km=8).rain.cascade(8, model=spoil(model))


def test_a_stretch_is_warned_of(model):
    with pytest.warns(UserWarning, match="fitted from 8 km down to 1 km.*100 km"):
        gridded(np.ones((2, 2)), km=100).rain.cascade(8, model=model)
    with pytest.warns(UserWarning, match="3600 s, not 86400 s"):
        gridded(np.ones((2, 2, 2)), km=8, freq="D").rain.cascade(8, model=model)
    with pytest.warns(UserWarning, match="up to a day"):
        gridded(np.ones((3, 2, 2)), freq="MS").rain.cascade(8)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda rain: rain.cascade(1), "from 2 to 1024"),
        (lambda rain: rain.cascade(2.5), "integer"),
        (lambda rain: rain.cascade(2, members=0), "at least 1"),
        (lambda rain: rain.cascade(2, seed=-1), "seed"),
        (lambda rain: rain.cascade(2, members=2).rain.cascade(2, members=2), "rename"),
        (lambda rain: rain.fit_cascade(2, method="rainfarm"), "'neighbour'"),
        (lambda rain: rain.fit_cascade(32), "at least 32 x 32"),
        (lambda rain: rain.fit_cascade(8), "Too little rain"),
        (lambda rain: rain.fit_cascade(2), "does not vary"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(ValueError, match=message):
        call(gridded(np.ones((16, 16))).rain)


def test_a_dry_record_cannot_be_fitted():
    with pytest.raises(ValueError, match="Too little rain"):
        gridded(np.zeros((3, 16, 16))).rain.fit_cascade(2)


@reference.needs_reference
@pytest.mark.parametrize("radar", ["radar_brisbane_hourly", "radar_germany_hourly"])
@pytest.mark.parametrize(
    ("source", "limits"),
    [
        ("earlier half", (0.46, 0.48, 2.0, 0.04, 0.08, 0.06, 1e-6)),
        ("other country", (0.53, 0.55, 4.0, 0.06, 0.15, 0.08, 1e-6)),
    ],
)
@pytest.mark.slow
def test_skill_on_radar(radar, source, limits):
    training, truth = cascade_skill.halves(radar)
    is_local = source == "earlier half"
    model = training.rain.fit_cascade(16) if is_local else cascade_skill.recipe_without(radar)
    scores = cascade_skill.score(truth, model)
    pairs = zip(cascade_skill.SCORES, limits, strict=True)
    assert {name: scores[name] for name, limit in pairs if not scores[name] <= limit} == {}

"""What the plots draw, read back from their axes."""

import dask
import numpy as np
import pytest
import xarray as xr
from matplotlib import image, pyplot
from matplotlib.colors import to_rgba
from numpy.testing import assert_allclose, assert_array_equal

from tests.helpers import builders
from tests.helpers.builders import gridded
from xr_raindown import plot, samples, verify
from xr_raindown._plot import canvas, png


@pytest.fixture(scope="module")
def storm():
    return samples.storm(size=32, steps=6)


@pytest.fixture(scope="module")
def ensemble(storm):
    return storm.rain.coarsen_mass(8).rain.cascade(8, members=9, seed=1)


@pytest.fixture(scope="module")
def fit():
    return samples.record(years=8).rain.fit_mevd(scale="point")


def colours_of(ax):
    mesh = ax.collections[0]
    return mesh.to_rgba(mesh.get_array())


def labelled(ax):
    return {line.get_label(): line for line in ax.lines}


def scale_of(axes):
    return axes[0].figure.axes[-1]


def test_dry_missing_and_the_faintest_rain_all_differ():
    axes = plot.fields(gridded([[0, np.nan], [1e-9, 30]]))
    dry, missing, faint, heavy = map(tuple, colours_of(axes[0]).reshape(4, 4))
    assert dry == to_rgba("white")
    assert len({dry, missing, faint, heavy}) == 4
    assert missing[3] == 1, "a see-through gap would look dry"
    ticks = [tick.get_text() for tick in scale_of(axes).get_yticklabels()]
    assert ticks == ["missing", "dry", "0.1", "0.2", "0.5", "1", "2", "5", "10", "20"]


def test_each_depth_has_the_colour_that_the_scale_shows_above_its_tick():
    depths = np.float32([0.1, 0.2, 0.5, 1, 2, 5, 10, 20])
    axes = plot.fields(gridded(np.stack([depths, 1.5 * depths])))
    scale = scale_of(axes)
    boxes = next(each for each in scale.collections if each.get_array() is not None)
    shown = boxes.to_rgba(scale.get_yticks()[1:] + 0.5)
    assert_array_equal(colours_of(axes[0]), [shown, shown])


def test_a_narrow_range_gets_close_classes_unless_the_scale_is_fixed():
    rain = gridded(np.linspace(20, 90, 16).reshape(4, 4))
    own, fixed = (scale_of(plot.fields(rain, vmax=vmax)).get_yticklabels() for vmax in (None, 90))
    assert (own[1].get_text(), own[-1].get_text()) == ("15", "80")
    assert (fixed[1].get_text(), fixed[-1].get_text()) == ("0.2", "50")


def test_fields_in_other_units_and_at_other_steps_share_one_scale(storm):
    flux = storm.pr.copy(data=storm.pr.values / 3600).assign_attrs(units="kg m-2 s-1")
    light = storm.pr.where(storm.pr < 1, 0)
    axes = plot.fields({"mm": storm, "flux": flux[2:].T.chunk(), "light": light}, time=3)
    assert_array_equal(colours_of(axes[0]), colours_of(axes[1]))
    is_light = (storm.pr[3] < 1).values
    assert_array_equal(colours_of(axes[0])[is_light], colours_of(axes[2])[is_light])
    assert scale_of(axes).get_ylabel() == "synthetic rain (mm in 1 h)"
    assert axes[0].figure.get_suptitle() == "2020-06-01 03:00"
    assert (axes[0].get_xlabel(), axes[0].get_ylabel()) == ("x (km)", "y (km)")


def test_members_get_a_map_each_on_the_axes_given(storm, ensemble):
    given = pyplot.subplots(2, 2)[1]
    panels = {"coarse": storm.rain.coarsen_mass(8), "": ensemble}
    axes = plot.fields(panels, time="2020-06-01T02", members=3, ax=given)
    assert list(axes) == list(given.flat)
    assert [ax.get_title() for ax in axes[:2]] == ["coarse (8 km)", "member 0 (1 km)"]
    assert axes[0].get_xlim() == axes[1].get_xlim() == (0, 32)


def test_fields_of_different_times_each_state_their_own(storm):
    axes = plot.fields({"first": storm.isel(time=0), "third": storm.isel(time=[2])})
    assert [ax.get_title()[-5:] for ax in axes] == ["00:00", "02:00"]
    assert not axes[0].figure.get_suptitle()


def test_only_the_step_drawn_is_computed():
    def fail(block):
        raise AssertionError("another step was computed")

    rain = gridded(np.ones((2, 4, 4))).chunk(time=1)
    spoiled = rain.data[1:].map_blocks(fail, dtype=float, meta=rain.data._meta)
    rain.data = dask.array.concatenate([rain.data[:1], spoiled])
    assert len(plot.fields(rain, time=0)) == 1


@pytest.mark.parametrize(
    ("rain", "label"),
    [
        (builders.cordex(np.ones((2, 4, 4))), "rain (mm in 1 day)"),
        (gridded(np.zeros((2, 4, 4)), calendar="360_day", freq="5min"), "rain (mm in 5 min)"),
        (gridded(np.ones((1, 4, 4)), "kg m-2 s-1"), "rain (mm/h)"),
        (xr.DataArray(np.full((4, 4), np.nan), dims=["y", "x"]), "rain"),
    ],
)
def test_the_scale_is_labelled_from_the_metadata(rain, label):
    assert scale_of(plot.fields(rain, time=0)).get_ylabel() == label


def test_north_is_up_and_a_degree_of_longitude_is_shorter():
    (ax,) = plot.fields(builders.geographic(np.ones((2, 3)), [60.5, 59.5], [359, 0, 1]))
    assert ax.get_ylim() == (59, 61)
    assert np.ptp(ax.get_xlim()) == 3
    assert ax.get_aspect() == pytest.approx(2)


def test_the_plain_picture_has_the_same_colours(tmp_path):
    depths = np.array([[0, np.nan], [0.3, 30]])
    (tmp_path / "plain.png").write_bytes(png.side_by_side([depths]))
    drawn = image.imread(tmp_path / "plain.png")[4:6, 4:6][::-1]
    assert_allclose(drawn, colours_of(plot.fields(gridded(depths))[0])[..., :3], atol=1e-6)


def test_spectra_of_rain_and_of_a_table(storm, ensemble):
    table = verify.scores(ensemble, storm, 8)
    given = pyplot.subplots()[1]
    assert plot.spectra(table, ax=given) is given
    assert_allclose(labelled(given)["truth"].get_ydata(), table.spectrum.sel(source="truth"))
    assert given.xaxis_inverted()
    assert given.get_ylabel().endswith("(mm²)")
    line = labelled(plot.spectra({"radar": storm.pr}))["radar"]
    assert_allclose(line.get_ydata(), verify.radial_spectrum(storm.pr))


def test_correlations_of_rain_and_of_a_result():
    rain = samples.climate("observed", years=1, size=4)
    result = rain.rain.correlation_by_distance()
    lines = labelled(plot.correlations({"rain": rain, "result": result}))
    assert list(lines) == ["rain", "result"]
    for line in lines.values():
        assert_allclose(line.get_ydata(), result.correlation.dropna("distance"))


def test_the_fitted_lines_pass_through_moments_that_scale():
    cascade = np.ones((1, 1))
    for _ in range(5):
        cascade = np.kron(cascade, [[0, 1], [1, 2]])
    scaling = gridded(cascade, km=1).rain.fit_scaling(16, orders=[0, 2])
    dots, line, squared_dots, squared_line = plot.moment_scaling(scaling).lines[:4]
    assert_allclose(dots.get_ydata(), 0.75 ** np.arange(4, -1, -1))
    assert_allclose(line.get_ydata(), dots.get_ydata())
    assert_allclose(squared_line.get_ydata(), squared_dots.get_ydata())


def test_subpixel_curves_and_the_observed_steps(storm):
    truth = storm.pr[0].copy(data=storm.pr.values[0] / 1000).assign_attrs(units="m")
    cdf = truth.rain.coarsen_mass(16).rain.copula_subpixel_cdf([5, 0, 1], factor=16)
    ax = plot.subpixel_cdf(cdf[:, 0], truth=truth[:16, :16])
    lines = labelled(ax)
    assert list(lines) == ["x 8 km", "x 24 km", "observed"]
    assert_allclose(lines["x 24 km"].get_ydata(), cdf[[1, 2, 0], 0, 1])
    expected = np.sort(storm.pr[0, :16, :16], axis=None)
    assert_allclose(lines["observed"].get_xdata()[1:], expected, rtol=1e-6)
    assert ax.get_title() == "2020-06-01 00:00, y 8 km"


def test_return_levels_their_interval_and_the_maxima(fit):
    place = fit.isel(y=1, x=1)
    ax = plot.return_levels(place, [100, 2, 10], confidence=0.8, seed=3)
    levels = place.rain.mevd_quantiles([2, 10, 100], confidence=0.8, seed=3)
    lines = labelled(ax)
    assert_allclose(lines["MEVD at a point, with 80% interval"].get_ydata(), levels.return_level)
    band = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert (band.min(), band.max()) == (levels.return_level_lower[0], levels.return_level_upper[2])
    daily = samples.record(years=8).pr[:, 1, 1].resample(time="1D").sum()
    periods, maxima = lines["observed annual maxima of the pixel"].get_data()
    assert_allclose(maxima, np.sort(daily.groupby("time.year").max())[::-1], rtol=1e-6)
    assert (periods[0], periods[-1]) == (9, 9 / 8)


def test_return_levels_fit_rain_on_the_way():
    ax = plot.return_levels(samples.record(years=4, size=1).pr.chunk(), confidence=None)
    assert list(labelled(ax)) == ["MEVD", "observed annual maxima"]
    assert not ax.collections


@pytest.mark.parametrize("calendar", ["standard", "noleap"])
def test_the_band_is_that_of_the_gauges_pixel(storm, ensemble, calendar):
    kept = [0, 1, 2, 4, 5]
    radar, members = (each.isel(time=kept).convert_calendar(calendar) for each in (storm, ensemble))
    gauge = samples.gauges(storm).sel(station=3).convert_calendar(calendar)
    ax = plot.gauge_band(members, gauge, radar=radar, confidence=0.5)
    lines = labelled(ax)
    there = {"y": gauge.y.item(), "x": gauge.x.item()}

    def by_step(line):
        assert np.isnan(line.get_ydata()[6]), "the gap in time must break the line"
        return np.delete(line.get_ydata(), 6)[::2]

    assert_allclose(by_step(lines["median"]), members.pr.sel(there).median("realization"))
    assert_allclose(by_step(lines["radar"]), radar.pr.sel(there))
    assert_allclose(lines["gauge"].get_ydata(), gauge.pr[kept])
    top = max(path.vertices[:, 1].max() for path in ax.collections[0].get_paths())
    assert top == pytest.approx(members.pr.sel(there).quantile(0.75, "realization").max().item())
    assert "station 3" in ax.get_title()


def test_a_day_stamped_at_noon_is_drawn_beside_the_same_day_stamped_at_midnight():
    noon = gridded(builders.showers((4, 3, 3)), freq="D", start="2001-01-01T12")
    midnight = gridded(noon.values[1:], freq="D", start="2001-01-02")
    axes = plot.fields({"model": noon, "summed": midnight}, time=2)
    assert axes[1].get_title().endswith("2001-01-03 00:00")
    with pytest.raises(ValueError, match="not one step of every field"):
        plot.fields({"model": noon, "summed": midnight}, time=0)


def test_mistakes_are_named_and_leave_no_figure(storm, ensemble, fit):
    gauges = samples.gauges(storm)
    cdf = storm.rain.copula_subpixel_cdf([0, 1], factor=4)
    dry = gridded(np.zeros((2, 8, 8)))
    mistakes = {
        "Choose one, as in time=0": lambda: plot.fields(storm),
        "not one step of every field": lambda: plot.fields(storm, time="2020-06-01"),
        r"one entry of \['model'\]": lambda: plot.fields(storm.expand_dims(model=2), time=0),
        "one interval": lambda: plot.fields(
            {1: storm, 2: storm.rain.coarsen_mass(time="2h")}, time=0
        ),
        "and ax has 0": lambda: plot.fields(storm, time=0, ax=[]),
        "no spectrum to draw": lambda: plot.spectra(dry),
        "result of fit_scaling": lambda: plot.moment_scaling(storm),
        "result of copula_subpixel_cdf": lambda: plot.subpixel_cdf(storm),
        "Select fewer": lambda: plot.subpixel_cdf(cdf),
        "one step of the fine rain": lambda: plot.subpixel_cdf(
            cdf.subpixel_cdf[:, 0, 0, 0], truth=storm
        ),
        r"Select it along \['y', 'x'\]": lambda: plot.return_levels(fit),
        "flag is 'too_dry'": lambda: plot.return_levels(builders.series(np.zeros(800), freq="D")),
        "with no maxima": lambda: plot.return_levels(fit.rain.mevd_quantiles(10)),
        "one gauge, not 30": lambda: plot.gauge_band(ensemble, gauges),
        "needs members": lambda: plot.gauge_band(storm, gauges.sel(station=0)),
        "at the ensemble's steps": lambda: plot.gauge_band(
            ensemble, gauges.sel(station=0), radar=storm.isel(time=[0, 1])
        ),
    }
    for message, mistake in mistakes.items():
        with pytest.raises(ValueError, match=message):
            mistake()
        assert not pyplot.get_fignums(), message
    with pytest.raises(TypeError, match="or a mapping"):
        plot.fields([storm, ensemble])


def test_without_matplotlib_the_extra_is_named(storm, monkeypatch):
    monkeypatch.setattr(canvas, "find_spec", lambda name: None)
    with pytest.raises(ImportError, match=r"\[plot\] extra"):
        plot.fields(storm, time=0)

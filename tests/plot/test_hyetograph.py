"""What a hyetograph draws, read back from its axes."""

import numpy as np
import pytest
import xarray as xr
from matplotlib import dates, pyplot
from numpy.testing import assert_allclose, assert_array_equal

from tests.helpers.builders import at_hours, gridded, series, showers, times, with_bounds
from xr_raindown import plot


def vertices(ax, label):
    """The hours since the left edge, and the heights, of one line."""
    (line,) = (line for line in ax.lines if line.get_label() == label)
    days, heights = line.get_xydata().T
    return np.round(24 * (days - ax.get_xlim()[0]), 4), heights


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


@pytest.fixture
def ensemble():
    members = [series(showers(48, seed)) for seed in range(9)]
    return xr.concat(members, "realization").assign_coords(realization=np.arange(1, 10))


@pytest.mark.parametrize(("stamp", "first"), [("start", "2001-01-01T00"), ("end", "2000-12-31T23")])
def test_steps_cover_their_true_spans_and_gaps_are_blank(stamp, first):
    rain = at_hours([0, 1, 2, 5], [1, np.nan, 0, 4]).rain.declare(interval="1h", stamp=stamp)
    ax = plot.hyetograph(rain)
    hours, heights = vertices(ax, "rain")
    assert ax.get_xlim()[0] == dates.date2num(np.datetime64(first))
    assert_array_equal(hours, [0, 1, 1, 2, 2, 3, 5, 5, 6])
    assert_array_equal(heights, [1, 1, np.nan, np.nan, 0, 0, np.nan, 4, 4])
    assert not ax.collections


@pytest.mark.parametrize("calendar", ["standard", "noleap", "360_day"])
def test_other_steps_and_units_are_drawn_on_one_scale_and_cut_to_the_period(calendar):
    when = {"calendar": calendar}
    rain = series(np.full(8, 1 / 3600), "kg m-2 s-1", freq="6h", start="2001-01-02", **when)
    coarse = series([0.5, 0.024, 0.048, 0.5], "m", freq="D", **when)
    observed = series(np.full(96, 2.0), **when)
    ax = plot.hyetograph(rain.chunk(), coarse=coarse.chunk(), observed=observed)
    assert ax.get_ylabel() == "rain (mm in 6 h)"
    assert ("days since 2001-01-02" in ax.get_xlabel()) == (calendar != "standard")
    assert_allclose(vertices(ax, "rain")[1], 6)
    assert_allclose(vertices(ax, "coarse, mean over 1 day"), [[0, 24, 24, 48], [6, 6, 12, 12]])
    hours, heights = vertices(ax, "observed, mean over 1 h")
    assert (hours[0], hours[-1]) == (0, 48)
    assert_allclose(heights, 12)


def test_uneven_steps_keep_their_water_as_area():
    edges = at_hours([0, 1, 2, 5]).time.values
    rain = with_bounds(at_hours([0, 1, 2], [1, 2, 9]).to_dataset(), "time", edges)
    hours, heights = vertices(plot.hyetograph(rain), "rain")
    assert_allclose(np.diff(hours)[::2] * heights[::2], [1, 2, 9])


def test_months_are_drawn_as_their_totals():
    ax = plot.hyetograph(series([31.0, 56, 93, 60], freq="MS"))
    hours, heights = vertices(ax, "rain")
    assert_array_equal(np.diff(hours)[::2] / 24, [31, 28, 31, 30])
    assert_array_equal(heights[::2], [31, 56, 93, 60])
    assert ax.get_ylabel() == "rain (mm in 1 month)"


@pytest.mark.parametrize(
    ("code", "name", "title"),
    [
        ("A801", "PORTO ALEGRE", "PORTO ALEGRE (A801)"),
        (6447, b"Uccle  ", "Uccle (6447)"),
        ("Uccle", "Uccle", "Uccle"),
        ("A801", "", "station A801, lat 50"),
        ("A801", None, "station A801, lat 50"),
    ],
)
def test_a_gauge_is_titled_by_its_name(code, name, title):
    gauge = series([1.0, 0, 2]).assign_coords(station=code, station_name=name, lat=50.0)
    assert plot.hyetograph(gauge).get_title() == title


def test_the_band_and_the_highlighted_members(ensemble):
    place = ensemble.expand_dims(station=["Brest"]).transpose("time", ...)
    ax = plot.hyetograph(place, observed=ensemble[8], confidence=0.5, members=2)
    assert legend(ax) == ["member 1", "member 2", "50% of 9 members", "observed"]
    assert ax.get_title() == "station Brest"
    assert_allclose(vertices(ax, "member 2")[1][::2], ensemble[1])
    assert_allclose(vertices(ax, "observed")[1][::2], ensemble[8])
    (outline,) = ax.collections[0].get_paths()
    quartiles = ensemble.quantile([0.25, 0.75], "realization")
    assert_allclose(np.unique(outline.vertices[:, 1]), np.unique(quartiles))


def test_the_band_or_the_lines_can_be_left_out(ensemble):
    assert legend(plot.hyetograph(ensemble, members=0)) == ["90% of 9 members"]
    _, ax = pyplot.subplots()
    assert plot.hyetograph(ensemble[:2], confidence=None, members=5, ax=ax) is ax
    assert legend(ax) == ["member 1", "member 2"]


def test_a_time_zone_is_shown_on_its_own_clock():
    rain = series(showers(8)).assign_coords(time=times(8, start="2001-01-01 09:00"))
    rain["time"] = rain.indexes["time"].tz_localize("Asia/Tokyo")
    ax = plot.hyetograph(rain)
    assert ax.get_xticklabels()[0].get_text() == "09:00"
    assert ax.get_xlabel() == "time (Asia/Tokyo)"


def test_mistakes_are_named_and_leave_no_figure(ensemble):
    rain, grid = ensemble[0], gridded(showers((48, 2, 3)))
    mistakes = {
        r"rain has 6 series .* rain.isel\(y=0, x=0\)": {"rain": grid},
        "coarse has 6 series": {"coarse": grid},
        r"observed.isel\(realization=0\)": {"observed": ensemble},
        "no time dimension": {"rain": rain[0]},
        "units .* are not stated": {"rain": rain.drop_attrs()},
        "convert_calendar": {"observed": rain.convert_calendar("noleap")},
        "no step from 2001-01-01 00:00": {"coarse": series([1.0, 0, 2], freq="D", start="2002")},
        "draw no member": {"confidence": None, "members": 0},
        "confidence must be": {"confidence": 90},
        "members must be": {"members": 11},
        "cannot be rain": {"observed": rain.where(rain > 0, -9999)},
    }
    for message, arguments in mistakes.items():
        with pytest.raises(ValueError, match=message):
            plot.hyetograph(**{"rain": rain} | arguments)
        assert not pyplot.get_fignums(), message

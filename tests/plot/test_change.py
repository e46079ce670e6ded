import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.helpers.builders import gridded, series, showers
from xr_raindown import plot


def markers(ax):
    return {line.get_label(): line for line in ax.lines if not line.get_label().startswith("_")}


def test_it_draws_the_median_and_the_spread_of_the_sites_that_all_have():
    control = gridded(showers((400, 2, 3)), freq="D")
    factors = np.array([[1.1, 1.2, 1.3], [1.4, 1.5, 9]])
    future = control.copy(data=control.values * factors)
    past = control.copy()
    past[:, 1, 2] = np.nan
    later = (past[:, ::-1] * 2 / 24).assign_attrs(units="mm/h").chunk(time=100)
    periods = {"raw": (control, future), "corrected": (past.to_dataset(), later)}
    ax = plot.change(periods, quantiles=[0.1, 0.99])
    assert [label.get_text() for label in ax.get_xticklabels()] == ["mean", "10%", "99%"]
    lines = markers(ax)
    # The 10% quantile is dry, so it has no change.
    assert_allclose(lines["raw"].get_xdata().round(), [0, 2])
    assert_allclose(lines["raw"].get_ydata(), 30, rtol=1e-4)
    assert_allclose(lines["corrected"].get_ydata(), 100, rtol=1e-4)
    assert_allclose(ax.collections[0].get_segments()[0][:, 1], [14, 46], rtol=1e-4)


def test_one_series():
    control = series(showers(400), freq="D")
    ax = plot.change({"raw": (control, control.copy(data=control.values / 2))})
    assert_allclose(markers(ax)["raw"].get_ydata(), -50, rtol=1e-4)


def test_bad_input():
    rain = gridded(showers((50, 2, 3)), freq="D")
    with pytest.raises(TypeError, match="pairs of periods"):
        plot.change({"raw": rain})
    with pytest.raises(ValueError, match="extra dimensions"):
        plot.change({"raw": (rain, rain.expand_dims(member=2))})
    with pytest.raises(ValueError, match="same grid"):
        plot.change({"raw": (rain, rain[..., 1:])})
    with pytest.raises(ValueError, match="No site has rain"):
        plot.change({"raw": (rain.copy(data=0 * rain.values), rain)})

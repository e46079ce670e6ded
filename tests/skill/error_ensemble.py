"""Hourly radar and gauges in Gothenburg."""

from tests.helpers import reference


def gothenburg():
    radar = reference.load("gothenburg_radar_5min").rain.coarsen_mass(time="1h")
    return radar, reference.load("gothenburg_gauges_1min").rain.declare(units="mm")

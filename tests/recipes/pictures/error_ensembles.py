"""The picture that opens docs/error-ensembles.md, from Gothenburg's radar and gauges."""

from tests.skill.error_ensemble import gothenburg
from xr_raindown import plot


def draw():
    radar, gauges = gothenburg()
    ensemble = radar.rain.error_ensemble(gauges, members=3, seed=1)
    axes = plot.fields({"radar": radar, "": ensemble}, time="2015-07-26T03:00", members=3)
    return axes[0].figure

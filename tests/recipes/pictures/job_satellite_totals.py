"""The monthly totals of two Chilean catchments, with and without the gauges."""

from tests.recipes.pictures._jobs import variables


def draw():
    return variables("satellite")["totals"]

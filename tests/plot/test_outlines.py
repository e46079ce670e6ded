"""Catchments on maps."""

import geopandas
import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose

from tests.helpers.overlaps_by_shapely import KINDS, grid_about
from xr_raindown import plot


@pytest.mark.parametrize("kind", KINDS)
def test_the_outline_of_some_cells_is_drawn_on_their_edges(kind):
    case = grid_about(kind, 179.9, 50, np.ones((1, 5, 6)), 0.1)
    block = shapely.box(case.x[1], case.y[2], case.x[4], case.y[4])
    (ax,) = plot.fields(case.rain, outlines=geopandas.GeoSeries([block], crs=case.crs))
    mesh, outlines = ax.collections
    (line,) = outlines.get_segments()
    nodes = mesh.get_coordinates()
    assert_allclose([line.min(axis=0), line.max(axis=0)], [nodes[2, 1], nodes[4, 4]], atol=0.01)
    assert_allclose(ax.get_xlim(), nodes[0, [0, -1], 0])

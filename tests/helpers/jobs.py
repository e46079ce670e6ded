"""The real files of the manual's three jobs, under the names that its pages use."""

import json
import shutil
import tempfile
from contextlib import chdir
from pathlib import Path

from tests.helpers import doc_examples, reference

PAGES = Path(__file__).parents[2] / "docs" / "jobs"

#: These outlines are rough drawings of our own, in degrees of longitude and latitude.
IBERIAN_OUTLINES = {
    "Upper Tormes": [
        *[(-5.75, 40.25), (-5.52, 40.21), (-5.3, 40.26), (-5.1, 40.38)],
        *[(-5.3, 40.5), (-5.6, 40.55), (-5.78, 40.42)],
    ],
}
CHILEAN_OUTLINES = {
    "La Ligua": [
        *[(-71.35, -32.42), (-71.0, -32.36), (-70.7, -32.3), (-70.62, -32.45)],
        *[(-70.85, -32.62), (-71.2, -32.58)],
    ],
    "Casablanca": [
        *[(-71.62, -33.24), (-71.4, -33.17), (-71.2, -33.22), (-71.18, -33.38)],
        *[(-71.42, -33.42)],
    ],
}
IBERIAN_FILES = {
    "observed.nc": "eobs_iberia_djf",
    "control.nc": "rcm_iberia_djf_historical",
    "future.nc": "rcm_iberia_djf_rcp85",
}


def write_outlines(path, outlines):
    features = [
        {
            "type": "Feature",
            "properties": {"name": name},
            "geometry": {"type": "Polygon", "coordinates": [[*ring, ring[0]]]},
        }
        for name, ring in outlines.items()
    ]
    Path(path).write_text(json.dumps({"type": "FeatureCollection", "features": features}))


def write_gauge_tables(gauges):
    gauges.pr.transpose("time", "station").to_pandas().to_csv("gauges.csv")
    gauges[["lat", "lon"]].to_dataframe().to_csv("stations.csv")


def scenario_files():
    for name, source in IBERIAN_FILES.items():
        shutil.copyfile(reference.path(source), name)
    write_outlines("catchment.geojson", IBERIAN_OUTLINES)


def gauge_files():
    reference.load("gauges/braunschweig_1h").pr.to_series().rename("rain (mm)").to_csv("gauge.csv")
    shutil.copyfile(reference.ROOT / "data" / "products" / "hong_kong.csv", "daily.csv")
    Path("station.csv").write_text("name,lat,lon\nHong Kong,22.30,114.17\n")


def satellite_files():
    shutil.copyfile(reference.path("chirps_valparaiso_daily"), "satellite.nc")
    write_gauge_tables(reference.load("gauges/valparaiso_1d"))
    write_outlines("catchments.geojson", CHILEAN_OUTLINES)


def run_to_plots(job, write_files):
    """Run a page's first two Python blocks, the job and its plots, and return their variables."""
    names = {}
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        write_files()
        for block in doc_examples.python_blocks(PAGES / f"{job}.md")[:2]:
            exec(block, names)
    return names

"""Turn the user's control period and observations into the series that a fit takes."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xr_raindown._core.parallel.memory import require_memory
from xr_raindown._core.rain.field import Field
from xr_raindown._core.space.align import match_sites, select_sites
from xr_raindown._core.space.sites import Sites
from xr_raindown._core.time.align import check_interval
from xr_raindown._core.types import Array
from xr_raindown._recorrelate.groups import Group, TrainingGroups, label_training_days
from xr_raindown._recorrelate.options import FitOptions
from xr_raindown._recorrelate.series import select_days, series_in_mm

#: With more sites than this, one frame is read first to see whether there are too many.
_EARLY_CHECK_SITES = 1000


@dataclass(frozen=True)
class TrainingData:
    """A control period and observations at the same sites."""

    #: The sites of the control period. Its rain is read one member at a time.
    sites: Sites
    #: The index in the flattened `sites` of each site that has observations.
    cells: Array
    #: (site, coordinate) positions of those sites, if the method needs them.
    positions: Array | None
    #: The factor from the control period's units to mm in each step.
    control_to_mm: Array
    #: (site, day) in mm.
    observed: Array
    groups: TrainingGroups

    def series_pairs(self) -> Iterator[tuple[Array, Array]]:
        """Yield the model's and the observed (site, day) mm for each fit.

        Fits run over the control period's extra dimensions and, fastest, over the groups.
        """
        field = self.sites.field
        extra_dims = self.sites.other_dims
        control = field.rain.variable.transpose(*extra_dims, field.time, *self.sites.dims)
        for index in np.ndindex(control.shape[: len(extra_dims)]):
            model = series_in_mm(
                _read_frames(control[index]), self.cells, field.limits, self.control_to_mm
            )
            for name in self.groups.names:
                yield (
                    select_days(model, self.groups.model_labels == name),
                    select_days(self.observed, self.groups.observed_labels == name),
                )


def _read_frames(variable: xr.Variable) -> Array:
    """Return a (time, *space) variable as (day, cell) values. This computes."""
    return variable.values.reshape(variable.shape[0], -1)


def _align_observations(control: Field[Any], observed: Field[Any]) -> tuple[Sites, xr.Variable]:
    """Return the control's sites, and the observed (time, *space) rain in their order."""
    observed_sites = Sites.of(observed)
    sites = Sites.like(control, observed_sites)
    if observed_sites.other_dims:
        raise ValueError(
            f"The observations have the extra dimensions {observed_sites.other_dims}. "
            "Select one of each."
        )
    selection = match_sites(observed_sites, sites, names=("the observations", "the model"))
    rain = select_sites(observed.rain.variable, selection, np.nan)
    return sites, rain.transpose(observed.time_dim, *observed_sites.dims)


def _positions_for_path(sites: Sites) -> Array | None:
    """Return the positions from which the sequential method finds each site's neighbours."""
    located = sites.positions()
    positions = None if located is None else located[0]
    if sites.size > 1 and (positions is None or not np.isfinite(positions).all()):
        raise ValueError(
            "method='sequential' needs to know where every site is. Give the sites latitude and "
            "longitude, or x and y, or use method='matrix'."
        )
    return positions


def prepare_training_data(
    control: Field[Any], observed: Field[Any], group: Group, options: FitOptions
) -> TrainingData:
    """Check that the two records suit each other, and then compute the observations."""
    sites, observed_rain = _align_observations(control, observed)
    check_interval(control.known_steps, observed.interval_seconds, "the observations")
    check_interval(observed.known_steps, control.interval_seconds, "the model")
    control_to_mm = control.mm_per_step().values
    observed_to_mm = observed.mm_per_step().values
    groups = label_training_days(control, observed, group)
    if sites.size > _EARLY_CHECK_SITES:
        options.check_size(int(observed_rain[0].notnull().sum().values))
    positions = _positions_for_path(sites) if options.method == "sequential" else None
    # Allow for two float32 arrays the size of the observations, and eight of the model's.
    bytes_per_site = 8 * len(groups.observed_labels) + 32 * len(groups.model_labels)
    require_memory(sites.size * bytes_per_site)

    observed_rain = observed_rain.compute()
    cells = np.flatnonzero(observed_rain.notnull().any(observed.time).values)
    if not len(cells):
        raise ValueError("The observations are all missing. Check their selection and their mask.")
    options.check_size(len(cells))
    return TrainingData(
        sites=sites,
        cells=cells,
        positions=None if positions is None else positions[cells],
        control_to_mm=control_to_mm,
        observed=series_in_mm(_read_frames(observed_rain), cells, observed.limits, observed_to_mm),
        groups=groups,
    )

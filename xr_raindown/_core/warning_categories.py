"""The package's warnings. Each cause has a category, so that it can be silenced alone."""

import sys
import warnings
from contextlib import suppress
from pathlib import Path

_PACKAGE = str(Path(__file__).parents[1])


class RainWarning(UserWarning):
    """The base of every warning that xr_raindown gives."""


class RunningTotalWarning(RainWarning):
    """The values look like a running total that was not declared."""


class PartialRainWarning(RainWarning):
    """One part of the rain, such as the convective, is used without the others beside it."""


class TimeStepWarning(RainWarning):
    """The length or the timing of the steps had to be assumed."""


class ValidRangeWarning(RainWarning):
    """Values that could be rain lie outside the file's valid range, and are read as missing."""


class ModelScaleWarning(RainWarning):
    """A model is used well outside the resolution, interval or period that it was fitted at."""


class SubdailyWarning(RainWarning):
    """Steps shorter than a day are corrected one by one, which can inflate longer totals."""


class ShortRecordWarning(RainWarning):
    """The record is too short for return levels, or short beside the return period."""


class StationWarning(RainWarning):
    """Some stations or regions need a look.

    They lie off the grid, have no partner in the other input, lack a position or a name, or read
    as a stuck gauge does.
    """


class TableWarning(RainWarning):
    """Rows of a gauge table were skipped, or read in a way that should be checked."""


def warn(message: str, category: type[RainWarning]) -> None:
    """Warn at the user's own line, or at the client if this runs on a dask worker."""
    if distributed := sys.modules.get("distributed"):
        with suppress(ValueError):  # raised outside a worker
            distributed.get_worker()
            distributed.warn(message, category)
            return
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)

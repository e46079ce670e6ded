"""The choices that define an extreme value fit, checked once and stored with it."""

from dataclasses import dataclass
from numbers import Real
from typing import Any, Literal

import xarray as xr

from xr_raindown._core.arguments import check_choice, check_integer, check_number
from xr_raindown._core.rain.units import DAY
from xr_raindown._core.time.intervals import Interval

Scale = Literal["pixel", "point"] | float
Method = Literal["mevd", "smev", "gev"]
#: A number, a map of numbers, or None to estimate it.
Parameter = float | xr.DataArray | None

METHODS = MEVD, SMEV, GEV = ("mevd", "smev", "gev")
#: The meanings of ``flag``, which says why a cell has no fit.
FLAGS = ("fitted", "too_few_years", "too_dry", "no_convergence", "no_neighbours")
FITTED, TOO_FEW_YEARS, TOO_DRY, NO_CONVERGENCE, NO_NEIGHBOURS = range(len(FLAGS))
#: A year counts only if this share of it has data.
MIN_COVERAGE = 0.9
#: With fewer wet periods than this, a Weibull's shape is too noisy to use.
MIN_EVENTS = 5


class _DefaultScale(str):
    """A string that can be told by its identity from an equal one that the user typed."""


#: The default of `scale`. Rain is then fitted at pixel scale, while a fit keeps its own scale.
PIXEL: Any = _DefaultScale("pixel")


@dataclass(frozen=True)
class Settings:
    """The arguments of `fit_mevd` that are stored with a fit. Its docstring explains them."""

    scale: str | float = "pixel"
    threshold: float = 1.0
    method: str = MEVD
    duration: str = "1D"
    day_start: int = 0
    year_start: int = 1
    window: int = 1
    censor: float = 0.9

    @classmethod
    def checked(cls, **arguments: Any) -> "Settings":
        """Check a user's arguments. One that is None or absent takes its default."""
        raw = cls(**{name: value for name, value in arguments.items() if value is not None})
        if isinstance(raw.scale, Real):
            scale: str | float = check_number("scale", raw.scale, 1e-6, 1e4)
        elif raw.scale in ("pixel", "point"):
            scale = str(raw.scale)
        else:
            raise ValueError(f"scale must be 'pixel', 'point' or a size in km, not {raw.scale!r}.")
        duration = Interval.parse(raw.duration, "duration")
        if duration.months or duration.seconds > 10 * DAY:
            raise ValueError(
                f"duration={raw.duration!r} leaves too few periods in a year. Use at most '10D'."
            )
        settings = cls(
            scale=scale,
            threshold=check_number("threshold", raw.threshold, 0, 1e4),
            method=check_choice("method", raw.method, METHODS),
            duration=str(duration),
            day_start=check_integer("day_start", raw.day_start, 0, 23),
            year_start=check_integer("year_start", raw.year_start, 1, 12),
            window=check_integer("window", raw.window, 1),
            censor=check_number("censor", raw.censor, 0, 0.99),
        )
        if settings.rescales and settings.method == GEV:
            raise ValueError("A GEV cannot change scale. Use scale='pixel', or method='mevd'.")
        if settings.rescales and duration.seconds != DAY:
            raise ValueError(
                f"Only daily rain can change scale, and duration is {raw.duration!r}. Use "
                "scale='pixel', or duration='1D'."
            )
        if settings.window > 1 and settings.method != MEVD:
            raise ValueError(f"{settings.method!r} pools all years already. Leave window out.")
        return settings

    def as_arguments(self) -> dict[str, Any]:
        """Return the settings by the names of `fit_mevd`'s arguments, in their order."""
        return {
            "scale": self.scale,
            "threshold": self.threshold,
            "method": self.method,
            "duration": self.duration,
            "day_start": self.day_start,
            "year_start": self.year_start,
            "window": self.window,
            "censor": self.censor,
        }

    def differences(self, other: "Settings") -> list[str]:
        """Return the names of the settings that have another value in `other`."""
        theirs = other.as_arguments()
        return [name for name, value in self.as_arguments().items() if value != theirs[name]]

    @property
    def rescales(self) -> bool:
        """Whether the fit is for another area than the data's own."""
        return self.scale != "pixel"

    @property
    def duration_seconds(self) -> int:
        return Interval.parse(self.duration).seconds


@dataclass(frozen=True)
class SubgridParameters:
    """The arguments of `fit_mevd` that describe rain inside a pixel, for a change of scale."""

    beta: Parameter = None
    epsilon: Parameter = None
    alpha: Parameter = None
    pixel_size: float | None = None

    @property
    def supplied(self) -> list[str]:
        """The names of those that the user gave."""
        return [name for name, value in vars(self).items() if value is not None]


def format_settings(settings: Settings) -> str:
    """Write the settings as the arguments of a call, for `history` and for messages."""
    return ", ".join(f"{name}={value!r}" for name, value in settings.as_arguments().items())

"""The nominal length of a time step."""

import re
from dataclasses import dataclass
from datetime import timedelta

import numpy as np
import pandas as pd

from xr_raindown._core.rain.units import DAY, MONTH


@dataclass(frozen=True)
class Interval:
    """A fixed number of seconds, or a number of calendar months."""

    seconds: int = 0
    months: int = 0

    @classmethod
    def parse(cls, value: object, name: str = "interval") -> "Interval":
        """Read "30min", "1h", "1D", "1MS", "1YS" or a timedelta."""
        if isinstance(value, str) and (match := re.fullmatch(r"([1-9]\d*)?([MQY])S", value)):
            return cls(months=int(match[1] or 1) * {"M": 1, "Q": 3, "Y": 12}[match[2]])
        seconds = 0.0
        if isinstance(value, timedelta | np.timedelta64):
            seconds = pd.Timedelta(value).total_seconds()
        elif isinstance(value, str) and re.fullmatch(r"[\d.]*\s*(s|min|h|D)", value):
            seconds = pd.Timedelta(
                value if value[0] in "0123456789." else f"1{value}"
            ).total_seconds()
        if not seconds >= 1:
            raise ValueError(
                f"{name} must be a timedelta or a length such as '5min', '1h', '1D' or '1MS', "
                f"not {value!r}."
            )
        return cls(round(seconds))

    def __str__(self) -> str:
        for size, symbol in ((DAY, "D"), (3600, "h"), (60, "min"), (1, "s")):
            if self.seconds and self.seconds % size == 0:
                return f"{self.seconds // size}{symbol}"
        return f"{self.months}MS"

    @property
    def nominal(self) -> int:
        """The length in seconds, with months at their mean."""
        return self.seconds + self.months * MONTH

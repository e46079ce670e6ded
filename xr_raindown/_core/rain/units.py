"""Read a units string as a depth or a rate of water."""

import re
import warnings
from dataclasses import dataclass
from functools import cache
from typing import Any

HOUR, DAY = 3600, 86400
#: The mean month, as UDUNITS and pint define it.
MONTH = 2629800
_PERIOD = r"\(?\s*(?:0(?=\d))*(\d+(?:\.\d+)?)[\s*_-]*([a-z]+)\s*\)?"
_COUNTED_PERIOD = re.compile(
    rf"(?:/|\sper\s|\sin\s)\s*{_PERIOD}$|[\s.*]\s*{_PERIOD}\s*(?:\^|\*\*)?[({{]?-1[)}}]?$"
)
_MONTH_PART = re.compile(r"\b(dekad|pentad)s?\b")


@dataclass(frozen=True)
class Unit:
    """So many millimetres, or so many millimetres in each `period` of seconds."""

    mm: float
    period: float | None = None
    #: Whether the period is a dekad or a pentad, of which each month has three or six.
    counts_month_parts: bool = False

    @property
    def is_rate(self) -> bool:
        return self.period is not None

    @property
    def counts_months(self) -> bool:
        """Whether this is a rate per month or year, whose length follows the calendar."""
        return self.period is not None and self.period % MONTH == 0

    def mm_in(self, seconds: float) -> float:
        """Return the millimetres that a value of 1 gives in a step of so many seconds."""
        return self.mm * (seconds / self.period) if self.period else self.mm


@cache
def _registry() -> Any:
    with warnings.catch_warnings():
        # It warns when matplotlib is absent, which is no concern of ours.
        warnings.simplefilter("ignore")
        from cf_xarray.units import units
    return units


def _quantity(text: str) -> Any:
    # Case is ignored, since rain files write MM for mm. Only the megagram depends on it.
    text = re.sub(r"\bMg\b", "tonne", text.strip()).lower()
    text = re.sub(r"\s+of water( equivalent)?|_(east|north)$", "", text)
    text = _MONTH_PART.sub(lambda found: "5day" if found[1] == "pentad" else "10day", text)
    # A count belongs to its unit of time: mm/3h and mm 3h-1 both mean mm/(3 h).
    text = _COUNTED_PERIOD.sub(lambda found: "/({}*{})".format(*filter(None, found.groups())), text)
    # Outside the try, so that a broken install does not pass for bad units.
    registry = _registry()
    try:
        return registry.Quantity(1.0) * registry.parse_expression(text)
    except Exception:  # pint raises many kinds, from its tokenizer up
        return None


def units_text(units: object) -> str | None:
    """Return a units attribute, or None where it says nothing."""
    text = "" if units is None else str(units).strip()
    return None if text.lower() in ("", "unknown", "none", "-", "~") else text


@cache
def parse_rain_unit(text: str) -> Unit | None:
    """Return the unit that `text` names, or None if it is no depth or rate of water."""
    quantity = _quantity(text)
    if quantity is None:
        return None
    registry, period = _registry(), None
    if quantity.dimensionality.get("[time]") == -1:
        clocks = [name for name, _ in quantity.unit_items() if registry(name).check("[time]")]
        if not clocks:
            return None
        period = round(float(registry(clocks[0]).to("s").magnitude / quantity.magnitude), 6)
        quantity = quantity * period * registry("s")
    if quantity.check("[mass] / [length] ** 2"):
        quantity = quantity / registry("1000 kg / m**3")
    if not quantity.check("[length]"):
        return None
    # Rounded so that kg m-2 is exactly 1 mm.
    mm = float(f"{quantity.to('mm').magnitude:.12g}")
    return Unit(mm, period, counts_month_parts=bool(_MONTH_PART.search(text.lower())))


@cache
def km_per_unit(text: str) -> float | None:
    """Return the km in one unit of length, or None if `text` names no length."""
    quantity = _quantity(text)
    if quantity is None or not quantity.check("[length]"):
        return None
    return float(quantity.to("km").magnitude)

"""Disaggregation in time: fine steps from coarse totals."""

from xr_raindown._disaggregate.api import disaggregate, fit_disaggregation

__all__ = ["disaggregate", "fit_disaggregation"]

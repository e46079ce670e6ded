"""Rainfall downscaling on xarray objects. Importing this registers ``.rain`` on them."""

from xr_raindown import plot, samples, verify
from xr_raindown._cascade import (
    cascade,
    fit_cascade,
    fit_scaling,
    kang_ramirez_model,
    spatial_correlogram,
    temporal_correlation,
)
from xr_raindown._coarsen import coarsen_mass
from xr_raindown._core.warning_categories import (
    ModelScaleWarning,
    PartialRainWarning,
    RainWarning,
    RunningTotalWarning,
    ShortRecordWarning,
    StationWarning,
    SubdailyWarning,
    TableWarning,
    TimeStepWarning,
    ValidRangeWarning,
)
from xr_raindown._declare import declare
from xr_raindown._disaggregate import disaggregate, fit_disaggregation
from xr_raindown._error_ensemble import error_cross_validation, error_ensemble, fit_error_model
from xr_raindown._export import to_csv, to_mm
from xr_raindown._idf import design_storm, idf, idf_change
from xr_raindown._mevd import fit_mevd, mevd_cross_validation, mevd_quantiles, mevd_return_periods
from xr_raindown._read_gauges import read_gauges
from xr_raindown._recorrelate import (
    areal_quantiles,
    correlation_by_distance,
    fit_recorrelation,
    recorrelate,
    triple_entropy,
)
from xr_raindown._remap import crop, remap_mass
from xr_raindown._subpixel import (
    copula_subpixel_cdf,
    copula_subpixel_quantiles,
    fit_copula,
    subpixel_emd,
)
from xr_raindown.accessor import RainAccessor

__version__ = "0.2.0"

__all__ = [
    "ModelScaleWarning",
    "PartialRainWarning",
    "RainAccessor",
    "RainWarning",
    "RunningTotalWarning",
    "ShortRecordWarning",
    "StationWarning",
    "SubdailyWarning",
    "TableWarning",
    "TimeStepWarning",
    "ValidRangeWarning",
    "areal_quantiles",
    "cascade",
    "coarsen_mass",
    "copula_subpixel_cdf",
    "copula_subpixel_quantiles",
    "correlation_by_distance",
    "crop",
    "declare",
    "design_storm",
    "disaggregate",
    "error_cross_validation",
    "error_ensemble",
    "fit_cascade",
    "fit_copula",
    "fit_disaggregation",
    "fit_error_model",
    "fit_mevd",
    "fit_recorrelation",
    "fit_scaling",
    "idf",
    "idf_change",
    "kang_ramirez_model",
    "mevd_cross_validation",
    "mevd_quantiles",
    "mevd_return_periods",
    "plot",
    "read_gauges",
    "recorrelate",
    "remap_mass",
    "samples",
    "spatial_correlogram",
    "subpixel_emd",
    "temporal_correlation",
    "to_csv",
    "to_mm",
    "triple_entropy",
    "verify",
]

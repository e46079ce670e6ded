"""Scores of a downscaled ensemble against the truth."""

from xr_raindown._verify.api import radial_spectrum, scores

__all__ = ["radial_spectrum", "scores"]

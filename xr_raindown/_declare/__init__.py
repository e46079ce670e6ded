"""Facts about a file that its metadata cannot tell."""

from xr_raindown._declare.api import Stamp, declare

__all__ = ["Stamp", "declare"]

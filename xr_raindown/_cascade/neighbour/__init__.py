"""The default cascade, in which children depend on their parent's neighbours.

`fit` and `blocks` load numba, so they are imported only by the functions that need them.
"""

from xr_raindown._cascade.neighbour.apply import apply_model
from xr_raindown._cascade.neighbour.model import (
    METHOD,
    check_model,
    is_scale_free,
    prior_for,
    to_dataset,
)

__all__ = ["METHOD", "apply_model", "check_model", "is_scale_free", "prior_for", "to_dataset"]

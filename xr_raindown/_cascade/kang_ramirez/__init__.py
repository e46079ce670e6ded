"""The coupled space-time and intermittent cascade of Kang and Ramírez (2010).

`blocks` loads numba, so it is imported only by the function that needs it.
"""

from xr_raindown._cascade.kang_ramirez.apply import apply_model
from xr_raindown._cascade.kang_ramirez.model import METHOD, from_fit, to_dataset

__all__ = ["METHOD", "apply_model", "from_fit", "to_dataset"]

"""Fit the built-in sub-pixel model:  python -m tests.recipes.builtin_subpixel"""

from tests.recipes.radars import RADARS, rainy_hours, save
from xr_raindown._subpixel.fit import fit_model
from xr_raindown._subpixel.model import to_dataset
from xr_raindown._subpixel.options import CopulaOptions


def fit(names=tuple(RADARS)):
    stacks = [rainy_hours(name)[0] for name in names]
    source = f"Fitted on radar from {', '.join(RADARS[name] for name in names)}"
    return to_dataset(fit_model(stacks, 32, CopulaOptions(family="empirical")), source=source)


if __name__ == "__main__":
    save(fit(), "_subpixel", 4)

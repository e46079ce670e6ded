"""One day of an Iberian scenario: raw, corrected and downscaled."""

from tests.recipes.pictures._jobs import variables


def draw():
    return variables("scenario")["maps"]

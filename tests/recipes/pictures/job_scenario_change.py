"""A future storm on an Iberian catchment, and the change in its design depths."""

from tests.recipes.pictures._jobs import variables


def draw():
    return variables("scenario")["results"]

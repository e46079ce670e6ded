"""The IDF curves and design storms of Braunschweig."""

from tests.recipes.pictures._jobs import variables


def draw():
    return variables("gauge")["figure"]

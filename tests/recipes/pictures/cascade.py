"""The picture that opens docs/cascade.md. Its code is on that page."""

from tests.recipes.pictures._pages import first_example


def draw():
    return first_example("cascade.md")

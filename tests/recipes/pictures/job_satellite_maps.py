"""One day of satellite rain over Valparaiso, beside two members."""

from tests.recipes.pictures._jobs import variables


def draw():
    return variables("satellite")["maps"]

"""The spelling of options."""


def flag(name: str) -> str:
    """Return the option that sets this argument."""
    return "--" + name.replace("_", "-")


def fact_flag(fact: str, file_option: str = "") -> str:
    """Return the option that states this fact, for IN or for another file."""
    # The axes get a suffix, because `--time` is an option of coarsen and disaggregate.
    name = f"{fact}_axis" if fact in ("time", "y", "x") else fact
    return flag(f"{file_option}_{name}" if file_option else name)

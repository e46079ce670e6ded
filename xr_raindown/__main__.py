"""Run the command line as ``python -m xr_raindown``."""

from xr_raindown.cli import main

if __name__ == "__main__":
    raise SystemExit(main())

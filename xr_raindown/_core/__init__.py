"""Shared ground: what every method needs to read, run on and label a rain field."""

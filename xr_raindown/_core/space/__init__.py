"""Grids, stations, and pairing two inputs in space."""

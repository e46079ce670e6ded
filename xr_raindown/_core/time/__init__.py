"""Calendars, time steps, and pairing two inputs in time."""

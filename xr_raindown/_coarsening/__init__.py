"""Aggregation in space and time that conserves water."""

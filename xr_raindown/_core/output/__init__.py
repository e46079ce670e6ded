"""Attach true metadata to a result."""

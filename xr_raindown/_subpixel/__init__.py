"""The distribution of rain inside a coarse pixel."""

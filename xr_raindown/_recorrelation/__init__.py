"""Bias correction that also corrects spatial correlation."""

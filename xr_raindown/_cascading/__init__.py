"""Random cascades from coarse rain to fine."""

"""Ensembles, and the counter-based random numbers behind them."""

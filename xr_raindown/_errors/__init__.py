"""Ensembles of true rain from radar or satellite estimates and gauges."""

"""What all fitted models share: their stored form, their scales and their training data."""

"""Find the rain in a user's object, and read its units and valid values."""

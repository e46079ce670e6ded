"""Facts about a file that its metadata cannot tell."""

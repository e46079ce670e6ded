"""The parts of the command line that are not argument parsing."""

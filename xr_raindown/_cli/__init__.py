"""The parts of the ``raindown`` command: options, reading, joining, scheduling and writing."""

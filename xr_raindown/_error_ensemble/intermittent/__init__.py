"""The default error model, in which rain may be missed or false, and errors persist."""

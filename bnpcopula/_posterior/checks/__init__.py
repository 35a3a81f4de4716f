"""Whether the fit matches the data, and whether its chains have mixed."""

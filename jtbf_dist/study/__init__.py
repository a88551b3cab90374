"""What to run: axes, limits, the config file and users' own schemes."""

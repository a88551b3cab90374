"""What a sweep computes: its settings, grid and schemes. Start at `config.make_study`."""

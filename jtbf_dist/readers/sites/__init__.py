"""Real BS sites and UE positions, from files."""

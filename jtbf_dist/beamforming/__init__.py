"""Problems, schemes and their scoring. Knows arrays only."""

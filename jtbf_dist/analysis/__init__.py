"""The numbers of the tables, made from a run's stored rows alone."""

"""Tables, figures and reports, made from a run's stored rows alone."""

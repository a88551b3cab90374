"""Users' own schemes."""

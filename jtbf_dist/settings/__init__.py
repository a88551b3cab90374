"""How a setting is declared and read, and the declaration of every setting."""

"""Schemes that spend each BS's power. docs/rates.md derives them."""

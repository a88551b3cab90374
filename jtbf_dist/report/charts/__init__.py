"""From what a user asks to see to the numbers of a figure. Nothing here draws."""

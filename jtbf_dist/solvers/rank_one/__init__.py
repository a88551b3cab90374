"""Newton's method on the beams themselves, with a dual certificate."""

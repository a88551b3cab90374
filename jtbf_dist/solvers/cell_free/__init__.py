"""The cell-free precoders, whose powers follow from means over a drop."""

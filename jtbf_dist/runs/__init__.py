"""The operations on a stored run: replay, export, merge and drop."""

"""What is done to a stored run: replay, export, merge and drop."""

"""The report's page: one HTML file that works offline."""

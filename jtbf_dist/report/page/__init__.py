"""Makes the report's page, which is one HTML file that works offline."""

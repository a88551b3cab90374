"""Reads tables of text from CSV files, workbooks, GeoJSON and KML."""

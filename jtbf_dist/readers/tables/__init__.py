"""Reads tables of text from CSV files, workbooks, GeoJSON and KML. Start at table_file.py."""

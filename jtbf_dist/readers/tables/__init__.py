"""Reads tables of text from CSV files, workbooks, JSON and KML. Start at table_file.py."""

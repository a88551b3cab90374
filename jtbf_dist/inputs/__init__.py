"""What users type and hand in: values, ranges, files and tables of text."""

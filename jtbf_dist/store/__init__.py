"""The run folder: its files, its Parquet schema and its single writer."""

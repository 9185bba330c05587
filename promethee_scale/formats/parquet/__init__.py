"""Parquet files, folders of them, and Delta tables."""

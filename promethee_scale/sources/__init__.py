"""Every input format, presented as Parquet with dense row numbers."""

"""Delimited text and workbooks, which share one path from cells to a table."""

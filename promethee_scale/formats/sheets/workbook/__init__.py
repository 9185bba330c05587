"""Workbooks, read as a stream of the cells that they store, so that a stray one far away costs nothing."""

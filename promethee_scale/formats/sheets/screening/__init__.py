"""Rows of a sheet that are no alternatives: parameters, units, totals, statistics and notes."""

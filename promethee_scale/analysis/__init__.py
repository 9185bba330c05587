"""Checking and explaining a ranking, and proposing a job."""

"""What the tasks do: survey, order, scan, merge, rank and write."""

"""`flows`, for a table that fits in memory."""

"""`init`: a first job for an input."""

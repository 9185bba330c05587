"""What a format gives and the engine reads: parts, values as keys, gaps and labels."""

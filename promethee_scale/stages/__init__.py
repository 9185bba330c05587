"""The stages of a run. Each takes paths and writes a path, so it can run anywhere, and twice."""

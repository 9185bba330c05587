"""The stages of a run. A task reads stored files and writes one, so it can run anywhere, and twice."""

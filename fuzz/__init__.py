"""Coverage-guided fuzzing of our own parsers: any input must give a result or one of our errors."""

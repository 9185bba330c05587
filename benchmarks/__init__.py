"""Speed, growth and memory, beside the baselines. Run `python -m benchmarks --help`."""

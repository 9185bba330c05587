"""Seeded synthetic datasets of any size, written in chunks. Run `python -m data_gen --help`."""

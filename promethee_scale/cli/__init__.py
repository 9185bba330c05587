"""Parses arguments and prints. Computes nothing."""

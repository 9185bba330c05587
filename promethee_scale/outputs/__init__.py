"""Every output format, written and read back."""

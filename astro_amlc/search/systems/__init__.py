"""The blind search for absorption systems."""

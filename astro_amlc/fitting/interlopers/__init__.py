"""Unidentified lines, which are added to a fit by their evidence."""

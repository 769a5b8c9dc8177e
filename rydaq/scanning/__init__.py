"""Scans: a source stepped through known angles or powers, into one labelled capture."""

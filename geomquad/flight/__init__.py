"""The schema of a flight, and its files."""

"""Gathers the user's files and facts."""

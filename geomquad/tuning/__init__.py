"""Searches for gains, through control and simulation."""

"""Trajectory and waypoint files."""

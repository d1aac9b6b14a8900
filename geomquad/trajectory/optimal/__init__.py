"""The fastest flight through waypoints."""

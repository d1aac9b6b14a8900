"""Every picture of trajectories, flights and tuning."""

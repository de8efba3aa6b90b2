"""The fusion process: gathers the agents' fits on one time axis, and publishes the updates."""

"""Relative positions and velocities of a swarm, from the timing of its messages alone."""

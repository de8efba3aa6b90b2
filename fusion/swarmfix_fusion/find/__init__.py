"""Finds the swarm in one window of link fits: its shape, and then its motion."""

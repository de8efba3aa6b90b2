"""Runs the finder and the filters together: starts a track, keeps it, and checks on it."""

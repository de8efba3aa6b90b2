"""Finds and tracks satellites under real gravity, from their ranges and rough orbits."""

"""Finds and tracks a swarm of which more is known than its ranges."""

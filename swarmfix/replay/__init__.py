"""Playing a log into the radio inputs of a live swarm."""

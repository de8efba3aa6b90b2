"""A live swarm from outside: its folder, its stream, its status and its recordings."""

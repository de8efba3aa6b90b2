"""The shape of the swarm at one instant, and which nodes and links can be trusted in it."""

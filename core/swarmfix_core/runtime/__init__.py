"""What the long-running processes share: sockets, their lifetime, and recordings."""

"""Whether a fix can be trusted: wrong links, second shapes, lost nodes, and the status."""

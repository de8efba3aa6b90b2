"""`swarmfix study`: the paper's experiments, and the accuracy that a scenario would give."""

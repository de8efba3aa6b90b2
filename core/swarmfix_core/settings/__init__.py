"""What users set: the estimator's options, swarm.toml, addresses and keys."""

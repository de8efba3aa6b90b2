"""An emulated swarm: scenarios, true motion, radios and clocks, and the launcher."""

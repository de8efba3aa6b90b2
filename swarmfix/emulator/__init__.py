"""An emulated swarm: scenarios, true motion, radios and clocks."""

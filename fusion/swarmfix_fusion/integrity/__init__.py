"""Whether a fix can be trusted: statistical tests, faults, and the status with its reasons."""

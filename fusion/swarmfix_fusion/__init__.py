"""From link fits to published positions and velocities."""

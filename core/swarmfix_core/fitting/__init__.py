"""From range samples to link fits."""

"""Where stamps come from: the host clock, or a ranging radio."""

"""What is known of the nodes besides their ranges."""

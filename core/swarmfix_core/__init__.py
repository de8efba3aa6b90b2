"""What agents and fusion share: time, options, link fits, messages and sockets."""

"""What is sent between processes: messages, link tables, updates and the status."""

"""The axes in which updates are published."""

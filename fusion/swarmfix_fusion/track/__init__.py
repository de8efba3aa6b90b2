"""Kalman filters that learn their own tuning, and their smoother."""

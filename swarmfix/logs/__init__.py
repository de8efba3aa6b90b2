"""Logs and truth files: reading them, and replaying them through the estimator."""

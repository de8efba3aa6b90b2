"""Results out: tables for people, JSON, CSV and plots."""

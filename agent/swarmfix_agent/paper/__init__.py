"""The paper's Sections II and III: delays and dynamic ranging, as plain functions."""

"""Nonlinear least squares on a graph of links, whatever the motion model."""

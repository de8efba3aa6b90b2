"""Carrying fixes to autopilots and to ROS 2, and their sensors' readings back to the agents."""

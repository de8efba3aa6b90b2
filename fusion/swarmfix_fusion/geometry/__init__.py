"""Graphs, rigid motions and orbital axes: the maths that the other packages share."""

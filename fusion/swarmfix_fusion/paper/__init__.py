"""Rajan, Leus and van der Veen's closed form and bounds, a short function for each section.

The paper holds nodes in columns; here they are rows, so its P-by-N matrices are (N, dim) arrays.
"""

"""Orbit files: TLEs, OMM, OEM and tables of states. Reading them, and writing two of them."""

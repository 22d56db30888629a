"""Constellations, their split into parts, and soft bits."""

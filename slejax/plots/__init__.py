"""Figures, drawn from rows of numbers."""

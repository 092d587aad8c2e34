"""Steady solves and marches in time."""

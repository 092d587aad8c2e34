"""Poisson's equation on a rectangle."""

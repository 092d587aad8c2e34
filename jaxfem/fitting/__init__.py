"""Fit parameters to measurements, and say how sure the result is."""

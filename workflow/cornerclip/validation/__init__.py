"""Checks of the method on simulated data with known truth."""

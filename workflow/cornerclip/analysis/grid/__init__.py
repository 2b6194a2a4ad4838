"""Sums by bootstrap block and direction."""

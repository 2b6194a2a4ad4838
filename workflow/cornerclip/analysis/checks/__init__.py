"""Checks of the method's assumptions: a file for each family of warnings."""

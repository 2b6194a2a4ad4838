"""Hits to results. Arrays in, dataclasses out: no files, and no other part of the package but its errors."""

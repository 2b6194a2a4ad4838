"""Warnings that travel with a result."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Notice:
    code: str
    """Stable, for programs."""
    message: str
    """What was seen, what it means for the result, and what to do."""

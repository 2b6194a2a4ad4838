# FORWARD: reading.formats.opening -> reading.formats.registry
from cornerclip.reading.formats.registry import Hints, open_source

__all__ = ["Hints", "open_source"]

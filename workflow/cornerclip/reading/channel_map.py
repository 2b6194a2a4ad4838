"""Old names."""

# FORWARD: reading.channel_map -> reading.detector.channel_map; Wire -> Connection
from cornerclip.reading.detector.channel_map import Connection, Span, read_channel_map  # noqa: F401

Wire = Connection

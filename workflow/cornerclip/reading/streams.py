"""Old names."""

from cornerclip.reading.file_rows import Setup  # noqa: F401  # FORWARD: reading.streams -> reading.file_rows

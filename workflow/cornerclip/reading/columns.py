"""Old names."""

from cornerclip.reading.rows.columns import Column, unnest  # noqa: F401  # FORWARD: reading.columns -> rows.columns

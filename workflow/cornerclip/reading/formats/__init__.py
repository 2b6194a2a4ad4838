"""File formats. Each turns a file into chunks of named columns. Nothing here knows of detectors, hits or events.

``table.py`` is the interface that every format offers, and ``registry.py`` lists the formats and opens a file.
To add a format, follow "Adding a file format" in docs/formats.md.
"""

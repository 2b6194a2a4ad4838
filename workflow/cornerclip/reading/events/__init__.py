"""The third stage of reading: rows are collected into whole events.

- ``whole_events.py`` is the entry point. It cuts the rows into chunks that hold whole events, and pairs these with the
  rows of the events tree.
- ``sorting.py`` sorts rows whose event ids do not rise, on disk if they are many.
- ``gaps.py`` builds events from time stamps, where there are no ids.
- ``sampling.py`` draws a sample of each file's rows, and ``fingerprint.py`` is the form in which that is stored.
- ``identity.py`` tells from such samples whether runs were merged, events divided or files copied.
"""

"""From a user's files to hit lists. This is the only package that knows what those files look like.

Start at ``reader.py``. It takes each file through four stages, a chunk at a time, so that no file must fit in memory.

1. ``formats/``: a file becomes chunks of named columns.
2. ``rows/``: a chunk becomes rows, one for each signal of a channel. This applies ``input.define``, ``input.select``
   and the units, and finds the hits in traces. ``file_rows.py`` runs these two stages for one open file.
3. ``events/``: rows are collected into whole events, by their ids or by gaps in time. A sample of the rows shows
   whether equal ids really mean one event.
4. ``hit_lists/``: the rows of each event and module become a hit list. This applies the channel map, the masks, the
   dead time and the threshold.

Four more parts stand beside that way.

- ``cut_flow.py`` counts what became of every row, and ``input_warnings.py`` has the warnings about the input.
- ``odd_times.py`` finds times that are markers, or have too few digits.
- ``detector/`` reads the tables that describe the detector, such as the channel map.
- ``silent_modules/`` finds the modules that were read out and not hit.
"""

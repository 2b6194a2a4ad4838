"""The second stage of reading: a chunk of columns, in any layout, becomes rows.

``flattening.py`` is the entry point, and ``hit_rows.py`` describes what it returns. On the way:

- ``unwritten.py`` has left out the entries that were reserved and never written;
- ``columns.py`` turns nested lists into flat values, with the help of ``offsets.py``;
- ``define.py`` computes the columns of ``input.define``, with the exact integers of ``arithmetic.py``;
- ``roles.py`` says which column is the time, which is the channel, and so on;
- ``buffers.py`` cuts lists to their valid items, and ``positions.py`` makes ids of the places in lists;
- ``selection.py`` applies ``input.select``, and checks the ids of the rows that pass;
- ``slips.py`` counts the signs of two likely mistakes in the config;
- ``ids.py`` turns the ids of events and modules into 64-bit keys, with the hash of ``hashing.py``;
- ``units.py`` converts times and angles;
- ``traces.py`` finds the hits in binary traces.
"""

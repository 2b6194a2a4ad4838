"""The fourth stage of reading: the rows of whole events become hit lists.

``assembly.py`` is the entry point. It drops the rows that cannot be used and gives the others their segments. Then:

- ``times.py`` gives each row its time in ns;
- ``pulses.py`` sorts each list, and applies the masks, the dead time and the threshold;
- ``directions.py`` gives each list its zenith angle and Δφ;
- ``blocks.py`` gives each event its block for the bootstrap.
"""

"""The tables that describe a detector.

``detector_map.py`` is the entry point: it maps channels to segments, and builds the geometry for the analysis.
``channel_map.py`` reads the channel map, and ``detector_tables.py`` reads the tables of modules and of neighbours.
"""

"""The figures. They are drawn from ``summary.json``, the tables and the config, and change no result.

``catalogue.py`` lists every figure with its caption and the module that draws it. To add a figure, add an entry
there, and write a function of the same name in that module. If it can be empty, say when in ``relevance.py``.

A bare number in the drawing code is a size or a position on the page, and was chosen for its look. A number that
decides which data are shown has a name.
"""

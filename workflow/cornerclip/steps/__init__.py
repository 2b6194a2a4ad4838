"""The steps of the workflow. The rule NAME runs ``scripts/NAME.py``, which loads, calls ``steps/NAME.py`` and saves.

The measurement is this chain:

    hit_lists → counts → plateau → grid → fits → estimates

``analyse.py`` goes through the same chain in one process, for ``cornerclip.measure``, the validation and the tests.
It is the shortest way to see how the steps fit together.

Each step has a module of its own, and this file imports none of them. A job is run again when any file that it
imports has changed, so an edit to a late step must not reach the early ones.
"""

"""The config. config/README.md in the repository describes its keys for users.

``yaml_file.py`` reads a file, and ``loading.py`` turns its content into a ``Config``, which ``schema.py``
defines and ``checking.py`` checks. The larger sections have files of their own: ``detector.py``, ``source.py`` for the
section ``input``, ``simulation.py``, and ``variations.py`` for ``samples`` and ``systematics``.
"""

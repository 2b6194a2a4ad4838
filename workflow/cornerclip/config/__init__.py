"""The config. config/README.md in the repository describes its keys for users.

``yaml_file.py`` reads a file, and ``loading.py`` turns its content into a checked ``Config``, which ``schema.py``
defines. The larger sections have files of their own: ``detector.py``, ``source.py`` for the section ``input``, and
``simulation.py``.
"""

"""The config. config/README.md in the repository describes its keys for users.

``loading.py`` turns YAML files into a checked ``Config``, which ``schema.py`` defines. The larger sections have files
of their own: ``detector.py``, ``source.py`` for the section ``input``, and ``simulation.py``.
"""

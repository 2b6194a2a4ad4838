"""The checks of the method's assumptions, and the warnings that they give.

``codes.py`` is the table of all warnings, and ``diagnose.py`` runs all checks. Each family of warnings has a file of
its own, which the table names. To add a warning, follow "Adding a warning" in docs/warnings.md.
"""

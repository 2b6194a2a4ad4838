"""The files that the workflow writes, and how they are read back. Each format has one module, with its version."""

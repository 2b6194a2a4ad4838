"""The config: its schema, and how a file becomes a checked one."""

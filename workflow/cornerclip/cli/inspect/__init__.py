"""``cornerclip inspect``: list what a file holds, and print a config to start from."""

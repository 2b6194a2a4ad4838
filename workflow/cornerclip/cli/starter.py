# FORWARD: cli.listing and cli.starter -> cli.inspect.inspect_file(path, tree, reader), which returns the text to print
from cornerclip.cli.inspect.starter import starter_config

__all__ = ["starter_config"]

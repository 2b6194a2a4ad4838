# FORWARD: cli.listing and cli.starter -> cli.inspect.inspect_file(path, tree, reader), which returns the text to print
from cornerclip.cli.inspect.contents import describe_file, listing_lines

__all__ = ["describe_file", "listing_lines"]

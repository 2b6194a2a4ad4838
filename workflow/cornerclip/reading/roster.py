"""Old names."""

from cornerclip.reading.silent_modules.silent_lists import listed_modules

modules_in = listed_modules  # FORWARD: roster.modules_in -> silent_modules.silent_lists.listed_modules

"""Old names."""

from cornerclip.reading.silent_modules.silent_lists import ListedModule, SilentModules, add_listed_modules

Census = SilentModules  # FORWARD: silent.Census -> silent_modules.silent_lists.SilentModules
Seen = ListedModule  # FORWARD: silent.Seen -> silent_modules.silent_lists.ListedModule
note_modules = add_listed_modules  # FORWARD: silent.note_modules -> silent_modules.silent_lists.add_listed_modules

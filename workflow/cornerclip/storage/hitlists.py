from cornerclip.storage.hit_folders import hit_parts  # noqa: F401  # FORWARD: storage.hitlists -> storage.hit_folders

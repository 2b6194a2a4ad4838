"""Files to hits. The only part of the package that knows what a user's files look like."""

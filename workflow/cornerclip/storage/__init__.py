"""What the workflow writes. Each stored format is defined here once, with its version."""

"""Results to pictures. Nothing here computes a result."""

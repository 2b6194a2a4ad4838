"""The angular models, their fit, and the closure test."""

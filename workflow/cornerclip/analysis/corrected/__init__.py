"""The corrected estimator, as docs/estimator.md derives it."""

"""File formats, each as tables of named columns. Nothing here knows of detectors, hits or events."""

"""Old names."""

# FORWARD: reading.detector_map -> reading.detector.detector_map
from cornerclip.reading.detector.detector_map import DetectorMap  # noqa: F401

"""Old names."""

# FORWARD: reading.detector_tables -> reading.detector.detector_tables
from cornerclip.reading.detector.detector_tables import read_module_azimuths  # noqa: F401

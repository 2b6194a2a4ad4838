"""Old names."""

from cornerclip.reading.events.fingerprint import Fingerprint

Sketch = Fingerprint  # FORWARD: reading.fingerprint.Sketch -> reading.events.fingerprint.Fingerprint

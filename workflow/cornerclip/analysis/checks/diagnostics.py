# FORWARD: analysis.checks.diagnostics -> analysis.checks.diagnose
from cornerclip.analysis.checks.diagnose import Diagnostics, diagnose

__all__ = ["Diagnostics", "diagnose"]

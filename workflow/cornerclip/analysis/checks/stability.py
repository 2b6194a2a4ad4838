# FORWARD: analysis.checks.stability -> analysis.checks.outliers
from cornerclip.analysis.checks.outliers import outliers

__all__ = ["outliers"]

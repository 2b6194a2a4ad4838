"""Forwarder."""

from cornerclip.analysis.sums import SparseCounts as SparseCounts  # FORWARD: old_sparse -> sums

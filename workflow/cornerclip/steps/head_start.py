# FORWARD: steps.head_start.prepare_head_start -> steps.early_counts.prepare_early_counts
from cornerclip.steps.early_counts import prepare_early_counts as prepare_head_start  # noqa: F401

"""Where the workflow's files are, in a checkout or in an installed package."""

from pathlib import Path

from cornerclip.system.sources import PACKAGE

_PACKAGED_WORKFLOW = PACKAGE / "_workflow"
"""An installed package carries the workflow here, in the same layout as a checkout has."""


def snakefile() -> str:
    """Return the path of cornerclip's Snakefile, for ``module`` or ``include:`` in a Snakefile of your own."""
    return str(workflow_root() / "Snakefile")


def workflow_root() -> Path:
    """Return the folder that holds the Snakefile, the scripts and the default config."""
    return PACKAGE.parent.parent if is_checkout() else _PACKAGED_WORKFLOW


def is_checkout() -> bool:
    """Tell whether the library runs from a checkout of the repository, and not from an installed package."""
    return not _PACKAGED_WORKFLOW.is_dir()

"""Where the workflow's files are, in a checkout or in an installed wheel."""

from pathlib import Path

from cornerclip.system.sources import PACKAGE


def workflow_root() -> Path:
    packaged = PACKAGE / "_workflow"
    return packaged if packaged.is_dir() else PACKAGE.parent.parent


def snakefile() -> str:
    """The path of the main Snakefile, for ``module`` or ``include:`` in one's own."""
    return str(workflow_root() / "Snakefile")

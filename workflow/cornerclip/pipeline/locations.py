"""Where the workflow's files are, in a checkout or in an installed wheel."""

from pathlib import Path

PACKAGE = Path(__file__).resolve().parent.parent


def workflow_root() -> Path:
    packaged = PACKAGE / "_workflow"
    return packaged if packaged.is_dir() else PACKAGE.parent.parent


def snakefile() -> str:
    """The path of the main Snakefile, for ``include:`` in one's own."""
    return str(workflow_root() / "Snakefile")

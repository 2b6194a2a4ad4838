"""The command ``cornerclip init``: make a folder into a project in which plain ``snakemake`` runs the workflow."""

from pathlib import Path

from cornerclip.errors import CornerclipError
from cornerclip.running.locations import workflow_root
from cornerclip.storage.atomic import write_text

INCLUDE = "cornerclip.snakefile()"
"""The words by which ``cornerclip run`` knows a Snakefile that includes our workflow."""

_PROFILE = Path("profiles", "default", "config.yaml")

_SNAKEFILE = f'''"""Runs the installed cornerclip workflow on config.yaml. Add rules of your own below."""

import cornerclip

DEFAULT_CONFIG = f"{{workflow.basedir}}/config.yaml"


include: {INCLUDE}


rule everything:
    default_target: True
    input:
        rules.all.input,
'''


def init(folder: Path) -> str:
    """Write a Snakefile, and a config and a profile if those are missing. Return a message that says what was done."""
    snakefile = folder / "Snakefile"
    if snakefile.exists():
        raise CornerclipError(f"{snakefile}: exists already, and was left as it is. Choose another folder.")

    config = folder / "config.yaml"
    if config.exists():
        about_config = f"kept your {config}"
    else:
        _copy(workflow_root() / "config" / "config.yaml", config)
        about_config = f"the simulation of the paper as {config}"

    profile = folder / _PROFILE
    if not profile.parent.exists():
        _copy(workflow_root() / _PROFILE, profile)

    write_text(snakefile, _SNAKEFILE)
    return (
        f"Wrote {snakefile}, and {about_config}.\n"
        "Run `snakemake --cores all` there. For data of your own, start from `cornerclip inspect FILE`."
    )


def _copy(source: Path, target: Path) -> None:
    write_text(target, source.read_text(encoding="utf-8"))

"""``cornerclip init``: make a folder into a project of its own."""

from pathlib import Path

from cornerclip.errors import CornerclipError
from cornerclip.running.locations import workflow_root
from cornerclip.storage.atomic import write_text

INCLUDE = "cornerclip.snakefile()"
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
    """Write what is missing, never over an existing file, and say what was done."""
    snakefile, config = folder / "Snakefile", folder / "config.yaml"
    if snakefile.exists():
        raise CornerclipError(f"{snakefile}: exists already, and was left as it is. Choose another folder.")
    kept = config.exists()
    if not kept:
        write_text(config, (workflow_root() / "config" / "config.yaml").read_text(encoding="utf-8"))
    if not (folder / _PROFILE).parent.exists():
        write_text(folder / _PROFILE, (workflow_root() / _PROFILE).read_text(encoding="utf-8"))
    write_text(snakefile, _SNAKEFILE)
    return (
        f"Wrote {snakefile}, and {'kept your' if kept else 'the simulation of the paper as'} {config}.\n"
        "Run `snakemake --cores all` there. For data of your own, start from `cornerclip inspect FILE`."
    )

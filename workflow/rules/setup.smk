# Check the config and plan the run, before any job starts.

from dataclasses import asdict  # for the rules in the other files

from cornerclip.running.locations import workflow_root
from cornerclip.running.session import open_session

# The conda environment of every rule. Snakemake uses it only under `--software-deployment-method conda`.
ENVIRONMENT = str(workflow_root() / "envs" / "environment.yaml")

session = open_session(globals(), CORNERCLIP_SNAKEFILE)
plan = session.plan

# With the input `made_from=track("NAME")`, a rule reruns when its params, its inputs or its code have changed.
track = session.track

# Check the config and plan the run, before any job starts.

import json
import sys
from dataclasses import asdict

from cornerclip.errors import CornerclipError
from cornerclip.publishing.figures.catalogue import FIGURES
from cornerclip.pipeline.batches import MAX_THREADS
from cornerclip.pipeline.code import fingerprint
from cornerclip.pipeline.job import ERROR_MARK, prepare_environment
from cornerclip.pipeline.plan import make_plan
from cornerclip.pipeline.recovery import recover
from cornerclip.pipeline.session import Run

ENVIRONMENT = str(ROOT / "envs" / "environment.yaml")

# There is no `configfile:` line, because Snakemake would merge the user's config into the default one.
# A Snakefile that includes this workflow may name its own default in DEFAULT_CONFIG.
try:
    plan = make_plan(
        workflow.config_settings.configfiles or [globals().get("DEFAULT_CONFIG", ROOT / "config" / "config.yaml")],
        workflow.config_settings.config or {},
        workflow.remote_exec,
    )
except CornerclipError as error:
    sys.exit(f"{ERROR_MARK}{error}")
this_run = Run(plan)
prepare_environment()

if not workflow.remote_exec:
    recover(plan.output)


wildcard_constraints:
    batch="[0-9a-f]{12}",
    shard=r"[\w.]+",
    figure=r"\w+",


onstart:
    this_run.start()


onsuccess:
    this_run.report_success({job.rule.name for job in workflow.dag.jobs})


onerror:
    this_run.report_failure()

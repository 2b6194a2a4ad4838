"""The step ``sample``: the results of one entry of the config's section ``samples``."""

import json
from collections.abc import Sequence
from pathlib import Path

from cornerclip.config.schema import Config
from cornerclip.errors import CornerclipError, NoHits
from cornerclip.publishing.summary import FORMAT_VERSION, summary_without_hits
from cornerclip.publishing.tables import cut_flow_table
from cornerclip.steps.analyse import analyse
from cornerclip.steps.estimates import SummaryAndTables
from cornerclip.storage.hit_batches import stored_batch
from cornerclip.storage.manifest import file_records
from cornerclip.storage.result_files import read_table
from cornerclip.system.file_names import all_printable


def analyse_sample(hit_folders: Sequence[str | Path], config: Config, threads: int = 1) -> SummaryAndTables:
    """Measure one sample. The lowest point of a scan may well have no hit, and must not stop the others."""
    try:
        return analyse([stored_batch(folder) for folder in hit_folders], config, threads).result
    except NoHits as error:
        summary = summary_without_hits(str(error), file_records(hit_folders), config.model_dump(mode="json"))
        return SummaryAndTables(summary=all_printable(summary), tables={"cut_flow": cut_flow_table(summary)})


def finished_sample(summary_path: str | Path, table_paths: Sequence[str | Path]) -> SummaryAndTables:
    """Load the results of a finished run, of this release or an earlier one."""
    cure = "Give the output folder of a finished run of cornerclip in samples"
    try:
        summary = json.loads(Path(summary_path).read_bytes())
        version = summary["format_version"]
        is_ours = "p_cc_corrected" in summary
    except (ValueError, KeyError, TypeError):
        is_ours = False
    if not is_ours:
        raise CornerclipError(f"{summary_path}: is not the summary of a measurement. {cure}.")
    if version != FORMAT_VERSION:
        raise CornerclipError(
            f"{summary_path}: has format version {version}, not {FORMAT_VERSION}. Upgrade cornerclip."
        )
    if not table_paths:
        raise CornerclipError(f"{summary_path}: has no folder tables beside it. {cure}.")

    tables = {}
    for path in table_paths:
        try:
            tables[Path(path).stem] = read_table(path)
        except (ValueError, IndexError):
            raise CornerclipError(f"{path}: is not as cornerclip wrote it. Run that config again.") from None
    return SummaryAndTables(summary=summary, tables=tables)

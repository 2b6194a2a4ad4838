"""``measure`` and ``read_hit_lists``: the two public functions that handle hits without Snakemake."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import awkward as ak
import numpy as np
import pyarrow as pa

from cornerclip.config.loading import check_config
from cornerclip.errors import CornerclipError
from cornerclip.hits import HitLists
from cornerclip.reading.cut_flow import copies
from cornerclip.reading.formats.arrays import Arrays, as_awkward
from cornerclip.result import Result
from cornerclip.steps.analyse import StepOutputs, analyse
from cornerclip.steps.hit_lists import read_into_memory
from cornerclip.storage.hit_batches import stored_batch
from cornerclip.storage.hit_folders import hit_parts
from cornerclip.storage.hit_tables import to_tables
from cornerclip.storage.manifest import batch_folders, file_records
from cornerclip.system.file_names import printable

_NAME_OF_THE_ARRAYS = "arrays"
"""Stands in the results where the paths of the input file and of the output folder would."""


def measure(
    *,
    channel: Any,
    time_ns: Any,
    event: Any = None,
    module: Any = None,
    amplitude: Any = None,
    threshold: float | None = None,
    zenith_deg: Any = None,
    azimuth_deg: Any = None,
    module_azimuth_deg: Any = None,
    particle: Any = None,
    epoch: Any = None,
    masked: Any = None,
    carry: Mapping[str, Any] | None = None,
    detector: Mapping[str, Any] | None = None,
    analysis: Mapping[str, Any] | None = None,
    seed: int = 1,
) -> Result:
    """Measure p_cc from arrays of hits. The result is the one that the workflow gives for a file with the same rows.

    The arrays may be flat, with a value for each hit; ``event`` is then required. Or ``channel`` and ``time_ns`` may
    be jagged, with a list for each event. The other arrays may then have one value for each list.

    Args:
        channel: The channel of each hit.
        time_ns: The time of each hit, in ns.
        event: The id of the event.
        module: The number or the name of the module. Without it, all hits are in one module.
        amplitude: The amplitude of each row, in the unit of ``threshold``.
        threshold: The least summed amplitude of a hit.
        zenith_deg: The zenith angle of the event's direction, in degrees.
        azimuth_deg: The azimuth of that direction, in degrees.
        module_azimuth_deg: The azimuth of the module, in degrees.
        particle: For simulated hits, the id of the particle behind each, for the closure test. Negative for noise.
        epoch: The time of the event, or any number that grows with it, so that changes of the channels can be followed.
        masked: True for a row that says that its channel was not live in this event. Such a row is no hit.
        carry: Further arrays by name, for ``analysis["split_by"]``.
        detector: The keys of the config's section ``detector``.
        analysis: The keys of the config's section ``analysis``.
        seed: The seed of the bootstrap.

    Returns:
        The summary and the tables, in an object that also draws the figures, gives the correction and saves them.

    Raises:
        CornerclipError: If the arrays or the settings cannot be used. The message says why.
    """
    arrays_by_role = {
        "event": event,
        "module": module,
        "channel": channel,
        "time": time_ns,
        "amplitude": amplitude,
        "zenith": zenith_deg,
        "azimuth": azimuth_deg,
        "module_azimuth": module_azimuth_deg,
        "particle": particle,
        "epoch": epoch,
        "masked": masked,
    }
    outputs = analyse_arrays(
        arrays_by_role, carry=carry, threshold=threshold, detector=detector, analysis=analysis, seed=seed
    )
    return Result(summary=outputs.result.summary, tables=outputs.result.tables)


def analyse_arrays(
    arrays_by_role: Mapping[str, Any],
    *,
    carry: Mapping[str, Any] | None = None,
    threshold: float | None = None,
    detector: Mapping[str, Any] | None = None,
    analysis: Mapping[str, Any] | None = None,
    seed: int = 1,
) -> StepOutputs:
    """Do the work of ``measure``, and return the outputs of the earlier steps too. This function is not public.

    The keys of ``arrays_by_role`` are those of the config's ``input.columns``. An array that is None is left out.
    The arrays are read as the columns of a file would be, so they pass the same checks.
    """
    for name, given in {"carry": carry, "detector": detector, "analysis": analysis}.items():
        if given is not None and not isinstance(given, Mapping):
            raise CornerclipError(f"measure: {name} must be a dict of names and values, not a {type(given).__name__}.")
    carry = carry or {}
    column_names = {}
    columns = {}
    for role, values in arrays_by_role.items():
        if values is not None:
            name = f"{role} (the argument)" if role in carry else role  # a carried array keeps its name
            column_names[role] = name
            columns[name] = _as_column(role, values)
    for name, values in carry.items():
        columns[name] = _as_column(name, values)

    lengths = {name: len(column) for name, column in columns.items()}
    if len(set(lengths.values())) > 1:
        raise CornerclipError(
            f"measure: the arrays differ in length: {lengths}. Give one value or list per row in each."
        )
    if "event" not in column_names and columns[column_names["time"]].ndim == 1:
        raise CornerclipError("measure: flat arrays need `event`, to tell which hits belong together.")

    content = {
        "input": {
            "files": [_NAME_OF_THE_ARRAYS],
            "columns": column_names,
            "threshold": threshold,
            "carry": list(carry),
            "units": {"time": "ns", "angle": "deg"},
        },
        "detector": dict(detector or {}),
        "analysis": dict(analysis or {}),
        "seed": seed,
        "output": _NAME_OF_THE_ARRAYS,
    }
    config = check_config(content, "measure")
    batch = read_into_memory(Arrays(columns), _NAME_OF_THE_ARRAYS, config.source, config.detector)
    return analyse([batch], config)


def read_hit_lists(folder: str | Path) -> Any:
    """Load the hit lists of a run, all into memory.

    Args:
        folder: The folder ``hits`` in a run's output, or the folder of one batch in it.

    Returns:
        An Awkward array with a record for each event and module. It has the fields ``file``, ``event`` and
        ``module``, the lists ``segment`` and ``time_ns``, and whatever else was stored. ``dphi_deg`` has no sign.

    Raises:
        CornerclipError: If the folder holds no hit lists, or damaged ones.
    """
    folders = batch_folders(folder)
    copied_files = copies(file_records(folders))
    arrays = []
    for batch_folder in folders:
        batch = stored_batch(batch_folder)
        for load in hit_parts(batch_folder, with_ids=True):
            hits = batch.without_files(load(), copied_files)
            if len(hits.file) > 0:
                arrays.append(_as_records(hits, batch.paths))
    if not arrays:
        raise CornerclipError(f"{folder}: holds no hit lists. Give the hits folder of a finished run.")
    # Parts may differ in their columns. A field that a part lacks is None there.
    return ak.merge_union_of_records(ak.concatenate(arrays), axis=0)


def _as_column(name: str, values: Any) -> Any:
    try:
        return as_awkward(values)
    except (TypeError, ValueError):
        raise CornerclipError(
            f"measure: {name} must be an array or a list, with a value per hit or per event."
        ) from None


def _as_records(hits: HitLists, paths: Sequence[str]) -> Any:
    """Return an Awkward record for each list, with the names of its file and its module in place of their numbers."""
    per_list, per_hit = to_tables(replace(hits, dphi_deg=np.abs(hits.dphi_deg), pulses=None))
    columns = {name: per_list[name].combine_chunks() for name in per_list.column_names if name != "n_hits"}
    columns["file"] = pa.array([printable(path) for path in paths]).take(hits.file)
    columns["module"] = columns["module"].dictionary_decode()

    fields = {}
    for name, column in columns.items():
        fields[name] = ak.drop_none(ak.from_arrow(column))  # no value is missing; this only says so in the type
    for name in per_hit.column_names:
        fields[name] = ak.unflatten(per_hit[name].to_numpy(), hits.n_hits)
    return ak.zip(fields, depth_limit=1)

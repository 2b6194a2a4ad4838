"""One of the measurements that are compared."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from cornerclip.reading.cut_flow import FileRecord
from cornerclip.storage.result_files import Table


@dataclass(frozen=True)
class Sample:
    """A sample's results. They may be those of an earlier release, which lack some keys and columns."""

    name: str
    at: float | None
    """Its place in a scan."""
    summary: dict[str, Any]
    grid: Table | None
    """Its ``tables/grid.csv``. It is None if the data have no directions."""
    files: Sequence[FileRecord]
    """The records of its input files. There are none if the hit lists of a finished run are gone."""

    @property
    def has_result(self) -> bool:
        """Whether it has enough hits for a corrected p_cc or an overcount, with an error."""
        return any(self.summary.get(key, {}).get("error") for key in ("p_cc_corrected", "overcount"))

    @property
    def is_simulated(self) -> bool:
        """Whether it has Monte-Carlo truth, as our own simulation always has."""
        return self.summary.get("closure") is not None

    @property
    def codes_to_act_on(self) -> list[str]:
        """Its warnings that say that a result may be wrong. Earlier releases gave no severity."""
        return [warning["code"] for warning in self.summary["warnings"] if warning.get("severity") != "corrected"]

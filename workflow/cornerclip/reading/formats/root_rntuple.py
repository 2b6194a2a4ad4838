"""The fields of an RNTuple.

In the words of ROOT's binary format specification, a *field* is stored in one or more *columns* of plain numbers.
The entries are divided into *clusters*, and within a cluster each column is compressed in *pages*. These clusters have
nothing to do with clusters of hits.

uproot reads only whole clusters. With ROOT's defaults, one may hold over a gigabyte once it is unpacked. So a cluster
that is larger than a chunk is read in parts, from its pages (``root_pages.py``).
"""

from bisect import bisect_right
from dataclasses import dataclass
from typing import Any

from cornerclip.reading.formats.root_pages import PageReader, check_page, check_page_lists, pages_of


@dataclass(frozen=True)
class _Field:
    """A field that is being read."""

    uproot_field: Any
    """uproot's object for it."""
    columns: list[int]
    """The numbers of the columns that hold its values and the lengths of its lists."""
    page_reader: PageReader
    """Reads a part of a cluster."""


class RNTupleFields:
    """Reads the fields of one RNTuple, and verifies their checksums. ``TTreeBranches`` has the same methods."""

    def __init__(self, ntuple: Any) -> None:
        check_page_lists(ntuple)
        self._ntuple = ntuple
        self._clusters: list[range] = []
        for summary in ntuple.cluster_summaries:
            self._clusters.append(range(summary.num_first_entry, summary.num_first_entry + summary.num_entries))
        self._keys = {self.normalised(key): key for key in ntuple.keys(recursive=True)}
        self._fields: dict[str, _Field] = {}
        self.paths = list(self._keys)
        """Of all fields at all levels, with slashes between the levels."""

    def normalised(self, name: str) -> str:
        """Return the name with slashes for dots. In an RNTuple, a dot always separates two levels."""
        return name.replace(".", "/")

    def uncompressed_bytes(self, paths: set[str]) -> int:
        """Return the size of these fields in memory, over the whole RNTuple."""
        total = 0
        for path in paths:
            for column in self._field(path).columns:
                value_bytes = self._ntuple.get_field_metadata(column).dtype.itemsize
                total += value_bytes * self._number_of_values(column)
        return total

    def entry_ranges(self, paths: set[str], wanted_entries: int) -> list[range]:
        """Return ranges of about ``wanted_entries``. Each is several small clusters, or a part of a large one."""
        can_read_parts = all(self._field(path).page_reader.can_read for path in paths)
        ranges = []
        start = 0  # the first entry that is in no range yet
        for cluster in self._clusters:
            if can_read_parts and len(cluster) > wanted_entries:
                ranges.append(range(start, cluster.start))
                for first in range(0, len(cluster), wanted_entries):
                    ranges.append(cluster[first : first + wanted_entries])
                start = cluster.stop
            elif cluster.stop - start >= wanted_entries:
                ranges.append(range(start, cluster.stop))
                start = cluster.stop
        ranges.append(range(start, self._ntuple.num_entries))
        return [entries for entries in ranges if len(entries) > 0]

    def read(self, path: str, entries: range) -> Any:
        """Return a field's values in a range of entries. Damage in pages that are not needed does no harm."""
        field = self._field(path)
        first_cluster = self._cluster_of(entries[0])
        last_cluster = self._cluster_of(entries[-1])
        cluster = self._clusters[first_cluster]
        is_part_of_a_cluster = first_cluster == last_cluster and len(entries) < len(cluster)
        if is_part_of_a_cluster and field.page_reader.can_read:
            return field.page_reader.read(first_cluster, entries.start - cluster.start, entries.stop - cluster.start)
        for number in range(first_cluster, last_cluster + 1):
            for column in field.columns:
                for page in pages_of(self._ntuple, number, column):
                    check_page(field.uproot_field, page)
        return field.uproot_field.array(entry_start=entries.start, entry_stop=entries.stop)

    def _field(self, path: str) -> _Field:
        if path not in self._fields:
            field = self._ntuple[self._keys[path]]
            self._fields[path] = _Field(uproot_field=field, columns=_columns_of(field), page_reader=PageReader(field))
        return self._fields[path]

    def _cluster_of(self, entry: int) -> int:
        return bisect_right(self._clusters, entry, key=lambda cluster: cluster.start) - 1

    def _number_of_values(self, column: int) -> int:
        total = 0
        for cluster in range(len(self._clusters)):
            total += sum(page.num_elements for page in pages_of(self._ntuple, cluster, column))
        return total


def _columns_of(field: Any) -> list[int]:
    """Return the columns of the field itself, of the fields inside it, and of the collections around it."""
    ntuple = field.ntuple
    field_ids = _with_ancestors(ntuple, field.field_id)
    for other in range(len(ntuple.field_records)):
        if field.field_id in _with_ancestors(ntuple, other):
            field_ids.add(other)
    # A projected field, such as a collection's size, has no columns of its own and borrows another field's.
    borrowed = [alias.physical_id for alias in ntuple.alias_column_records if alias.field_id in field_ids]
    field_ids |= {ntuple.column_records[column].field_id for column in borrowed}
    return [number for number, column in enumerate(ntuple.column_records) if column.field_id in field_ids]


def _with_ancestors(ntuple: Any, field_id: int) -> set[int]:
    """Return the ids of the field and of all that hold it. A field at the top is its own parent."""
    field_ids = set()
    while field_id not in field_ids:
        field_ids.add(field_id)
        field_id = ntuple.field_records[field_id].parent_field_id
    return field_ids

"""The pages of an RNTuple: reading a part of a cluster from them, and verifying their checksums.

uproot does neither by itself. It does unpack a single page, and it describes a field by an Awkward *form*: a tree of
lists, records and numbers, in which each node names its column. ``root_rntuple.py`` explains the other words.
"""

from threading import Lock
from typing import Any

import awkward as ak
import numpy as np
import xxhash

from cornerclip.errors import UnreadableFile

_CHECKSUM_BYTES = 8
"""ROOT's specification uses XXH3 of 64 bits, in little-endian order."""


class PageReader:
    """Reads some entries of one field, and unpacks only the pages that hold them."""

    def __init__(self, field: Any) -> None:
        self._field = field
        self._columns: dict[int, _Column] = {}
        # The form starts at the outermost list around the field. The steps lead from there to the field.
        self._form, self._steps = field.to_akform()
        self.can_read = self._prepare(self._form)
        """False for the rare fields that only uproot can read, a whole cluster at a time."""

    def read(self, cluster: int, start: int, stop: int) -> Any:
        """Return the entries from ``start`` to ``stop``, which count from the first entry of the cluster."""
        array = ak.Array(self._build(self._form, cluster, start, stop))
        for step in self._steps:
            array = array[step]
        return array

    def _prepare(self, form: Any) -> bool:
        """Set up the columns of a node and of all below it. Return whether ``_build`` can read them all."""
        if isinstance(form, ak.forms.RecordForm):
            return all(self._prepare(member) for member in form.contents)
        if isinstance(form, ak.forms.RegularForm):
            return self._prepare(form.content)
        if not isinstance(form, ak.forms.NumpyForm | ak.forms.ListOffsetForm | ak.forms.IndexedOptionForm):
            return False  # such as a std::variant
        number = _column_number(form)
        if not _is_stored_throughout(self._field.ntuple, number):
            return False
        self._columns[number] = _Column(self._field, number)
        return isinstance(form, ak.forms.NumpyForm) or self._prepare(form.content)

    def _build(self, form: Any, cluster: int, start: int, stop: int) -> Any:
        """Return the items of a node from ``start`` to ``stop``, counted within the cluster, as an Awkward layout."""
        if isinstance(form, ak.forms.RecordForm):
            members = [self._build(member, cluster, start, stop) for member in form.contents]
            names = None if form.is_tuple else form.fields
            return ak.contents.RecordArray(members, names, length=stop - start)
        if isinstance(form, ak.forms.RegularForm):  # arrays of a fixed size
            items = self._build(form.content, cluster, start * form.size, stop * form.size)
            return ak.contents.RegularArray(items, form.size, zeros_length=stop - start)

        column = self._columns[_column_number(form)]
        if form.form_key.endswith("-cardinality"):  # the lengths of another field's lists
            lengths = np.diff(column.offsets(cluster, start, stop))
            return ak.contents.NumpyArray(lengths.astype(form.primitive))
        if isinstance(form, ak.forms.NumpyForm):
            return ak.contents.NumpyArray(column.values(cluster, start, stop), parameters=form.parameters)

        offsets = column.offsets(cluster, start, stop)
        items = self._build(form.content, cluster, int(offsets[0]), int(offsets[-1]))
        offsets = offsets - offsets[0]
        if isinstance(form, ak.forms.IndexedOptionForm):  # A std::optional is stored as a list of no or one item.
            index = np.where(np.diff(offsets) > 0, offsets[:-1], -1)
            return ak.contents.IndexedOptionArray.simplified(ak.index.Index64(index), items)
        return ak.contents.ListOffsetArray(ak.index.Index64(offsets), items, parameters=form.parameters)


class _Column:
    """One column of plain numbers. It keeps the last page that it unpacked, since the next chunk starts there."""

    def __init__(self, field: Any, number: int) -> None:
        self._field = field
        self._number = number
        self._encoding = field.ntuple.get_field_metadata(number)
        self._lock = Lock()  # Threads share the kept page.
        self._kept_place: tuple[int, int] | None = None
        self._kept_values = np.empty(0)

    def values(self, cluster: int, start: int, stop: int) -> np.ndarray:
        """Return the values from ``start`` to ``stop``, counted within the cluster."""
        pages = pages_of(self._field.ntuple, cluster, self._number)
        page_edges = np.cumsum([0] + [page.num_elements for page in pages])
        if not 0 <= start <= stop <= page_edges[-1]:
            raise ValueError("a list reaches beyond the values that are stored")
        values = np.empty(stop - start, self._encoding.dtype)
        page_number = int(np.searchsorted(page_edges, start, side="right")) - 1
        done = 0
        with self._lock:
            while done < len(values):
                first_in_page = start + done - page_edges[page_number]
                rest_of_page = self._unpacked(cluster, page_number)[first_in_page:]
                part = rest_of_page[: len(values) - done]
                values[done : done + len(part)] = part
                done += len(part)
                page_number += 1
        return values

    def offsets(self, cluster: int, start: int, stop: int) -> np.ndarray:
        """Return where the lists from ``start`` to ``stop`` begin, and where the last of them ends.

        The column of a list holds only the ends. The first list of each cluster begins at 0.
        """
        if start == 0:
            return np.append(0, self.values(cluster, 0, stop))
        return self.values(cluster, start - 1, stop).astype(np.int64, copy=False)

    def _unpacked(self, cluster: int, page_number: int) -> np.ndarray:
        if self._kept_place != (cluster, page_number):
            ntuple = self._field.ntuple
            page = pages_of(ntuple, cluster, self._number)[page_number]
            check_page(self._field, page)
            values = np.empty(page.num_elements, self._encoding.dtype)
            ntuple.read_page(values, cluster, self._number, page_number, self._encoding)
            ntuple.post_process(values, self._encoding)  # This undoes encodings such as differences.
            self._kept_place = (cluster, page_number)
            self._kept_values = values
        return self._kept_values


def pages_of(ntuple: Any, cluster: int, column: int) -> list[Any]:
    """Return uproot's descriptions of a column's pages in a cluster."""
    columns = ntuple.page_link_list[cluster]
    if column >= len(columns):  # The column was added later, while the file was being written.
        return []
    return columns[column].pages


def check_page_lists(ntuple: Any) -> None:
    """Verify the lists that say where each page is. Each ends in a checksum of its unpacked bytes."""
    for group in ntuple.footer.cluster_group_records:
        link = group.page_list_link
        content, _ = ntuple.read_locator(link.locator, link.env_uncomp_size)
        _check(content.raw_data, "the list of pages")


def check_page(field: Any, page: Any) -> None:
    """Verify a page, if it has a checksum. That follows the page, and is taken over its bytes as they are stored."""
    if page.has_checksum:
        start = page.locator.offset
        stop = start + page.locator.num_bytes + _CHECKSUM_BYTES
        content = field.ntuple.file.source.chunk(start, stop)
        _check(content.raw_data, f"a page of {field.path!r}")


def _check(content: np.ndarray, what: str) -> None:
    """Refuse bytes that do not end in their own checksum."""
    expected = int.from_bytes(content[-_CHECKSUM_BYTES:].tobytes(), "little")
    if xxhash.xxh3_64_intdigest(content[:-_CHECKSUM_BYTES].data) != expected:
        raise UnreadableFile(f"is damaged: {what} does not match its checksum. Copy or produce the file again.")


def _column_number(form: Any) -> int:
    """uproot gives a node a key such as ``column-3`` or ``column-3-optional``."""
    return int(form.form_key.split("-")[1])


def _is_stored_throughout(ntuple: Any, column: int) -> bool:
    """Return False for a column that was added while the file was being written, or that may change its type."""
    record = ntuple.column_records[column]
    if record.first_element_index != 0:
        return False
    return all(other.repr_idx == 0 for other in ntuple.column_records if other.field_id == record.field_id)

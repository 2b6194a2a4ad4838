"""Verify the checksums of an RNTuple that uproot passes over: those of the pages, and of the lists of pages.

ROOT's binary format specification for RNTuple puts an XXH3 of a page's stored bytes right after the page, and one of
a list's unpacked bytes at the end of the list. Both have eight bytes, in little-endian order.
"""

from typing import Any

import xxhash

from cornerclip.errors import UnreadableFile

_CHECKSUM_BYTES = 8


def check_page_lists(ntuple: Any) -> None:
    """They say where each page is and how many values it has."""
    for group in ntuple.footer.cluster_group_records:
        link = group.page_list_link
        chunk, _ = ntuple.read_locator(link.locator, link.env_uncomp_size)
        _check(chunk, "the list of pages")


def check_pages(field: Any, columns: list[int], start: int, stop: int) -> None:
    """Those of the field's ``columns`` for the entries from ``start`` to ``stop``. Damage elsewhere does no harm."""
    ntuple = field.ntuple
    for cluster, page_lists in zip(ntuple.cluster_summaries, ntuple.page_link_list, strict=True):
        first_entry = cluster.num_first_entry
        if first_entry >= stop or first_entry + cluster.num_entries <= start:
            continue
        # A column that was added while the file was written is absent from the earlier clusters.
        pages = [page for column in columns if column < len(page_lists) for page in page_lists[column].pages]
        for page in pages:
            if page.has_checksum:
                place = page.locator
                chunk = ntuple.file.source.chunk(place.offset, place.offset + place.num_bytes + _CHECKSUM_BYTES)
                _check(chunk, f"a page of {field.path!r}")


def _check(chunk: Any, what: str) -> None:
    stored = chunk.raw_data
    expected = int.from_bytes(stored[-_CHECKSUM_BYTES:].tobytes(), "little")
    if xxhash.xxh3_64_intdigest(stored[:-_CHECKSUM_BYTES]) != expected:
        raise UnreadableFile(f"is damaged: {what} does not match its checksum. Copy or produce the file again.")


def columns_of(field: Any) -> list[int]:
    """The columns of the field itself, of the fields inside it, and of the collections around it."""
    ntuple = field.ntuple
    around = _lineage(ntuple, field.field_id)
    inside = {other for other in range(len(ntuple.field_records)) if field.field_id in _lineage(ntuple, other)}
    fields = around | inside
    # A projected field, such as a collection's size, has no columns of its own and borrows another field's.
    borrowed = [alias.physical_id for alias in ntuple.alias_column_records if alias.field_id in fields]
    fields |= {ntuple.column_records[column].field_id for column in borrowed}
    return [number for number, column in enumerate(ntuple.column_records) if column.field_id in fields]


def _lineage(ntuple: Any, field_id: int) -> set[int]:
    """The field and all that hold it. One at the top is its own parent."""
    lineage = set()
    while field_id not in lineage:
        lineage.add(field_id)
        field_id = ntuple.field_records[field_id].parent_field_id
    return lineage

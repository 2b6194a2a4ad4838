"""Ids that a file gives only by the place of a value, as in ``time[board][channel]``.

``@index`` is the position in the innermost list, here the channel. ``@outer_index`` is the position in the list around
that, here the board. Both count from 0. A trace is one value, so the positions of its samples do not count.
"""

from collections.abc import Collection, Mapping

from cornerclip.errors import CornerclipError
from cornerclip.reading.rows.columns import Column
from cornerclip.reading.rows.offsets import position_of_each_item
from cornerclip.reading.rows.roles import INDEX, OUTER_INDEX, Roles


def position_column(name: str, rows: Column) -> Column:
    """Return one of the two positions as a column. ``rows`` is the column that has a value for each row."""
    depth = rows.depth if name == INDEX else rows.depth - 1
    if depth < 1:
        needed = "a list" if name == INDEX else "a list of lists"
        raise CornerclipError(f"{name} needs {needed} per entry, which {rows.name!r} is not. Name a branch instead.")
    offsets = rows.offsets[:depth]
    return Column(name=name, offsets=offsets, values=position_of_each_item(offsets[-1]))


def refuse_folded_lists(roles: Roles, columns: Mapping[str, Column], constants: Collection[str]) -> None:
    """Refuse lists that each have a place for every channel, if no id tells them apart.

    They are most likely boards, whose hits would be taken for those of one. A module that is defined as one of the
    ``constants`` says that they do belong together.
    """
    if roles.named("channel") != [INDEX] or any(name in constants for name in roles.named("module")):
        return
    rows = columns[INDEX]
    ids = roles.named("event", "module")
    depth_of_ids = max((columns[name].depth for name in ids if name != OUTER_INDEX), default=0)
    first_level_by_position = rows.depth - 2 if OUTER_INDEX in ids else rows.depth - 1
    # Branches name the items of the outer levels, and positions those of the inner ones. The rest have no id.
    for level in range(depth_of_ids, first_level_by_position):
        if rows.lengths[level].max(initial=0) > 1:
            raise CornerclipError(
                f"{roles.names[0]!r} has several lists of channels in an entry, and no id tells them apart. If they "
                f'are boards, add "{OUTER_INDEX}" or a branch of their ids to input.columns.module. If they are '
                "further hits of the same channels, add a constant from input.define to it."
            )

"""Which columns of a table play which role, as ``input.columns`` says."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from cornerclip.config.source import Condition, EventColumns

INDEX = "@index"
OUTER_INDEX = "@outer_index"
POSITIONS = (INDEX, OUTER_INDEX)
"""These names stand for positions in the lists of hits (see ``positions.py``). They are no columns of the file."""

_SIGNAL_ROLES = ("time", "trace")
_ROLES_OF_ONE_CHANNEL = ("time", "trace", "amplitude", "masked")
_ID_ROLES = ("event", "module", "particle", "channel")


@dataclass(frozen=True)
class Roles:
    """The columns to take from one table, which is that of the hits or the events tree."""

    columns: Mapping[str, Sequence[str]]
    """The names of the columns for each role. An id in parts, an axis, or a time for each channel has several."""
    conditions: Sequence[Condition] = ()
    """The conditions of ``input.select`` that apply to this table."""
    carry: Sequence[str] = ()
    """The columns of ``input.carry`` that come from this table."""

    @classmethod
    def of(cls, columns: EventColumns, conditions: Sequence[Condition] = (), carry: Sequence[str] = ()) -> "Roles":
        """Take the roles from ``input.columns`` or ``input.events.columns``. The time or the trace comes first."""
        given = columns.model_dump(exclude_none=True)
        signal_roles = [role for role in given if role in _SIGNAL_ROLES]
        other_roles = [role for role in given if role not in _SIGNAL_ROLES]
        names = {}
        for role in signal_roles + other_roles:
            names[role] = [given[role]] if isinstance(given[role], str) else list(given[role])
        return cls(columns=names, conditions=conditions, carry=carry)

    def with_valid_items(self, name: str | None) -> "Roles":
        """Add the column of ``input.valid_items``, if there is one, as a role of that name."""
        if name is None:
            return self
        return replace(self, columns={**self.columns, "valid_items": [name]})

    def named(self, *roles: str) -> list[str]:
        """Return the names of the columns that play these roles."""
        names: list[str] = []
        for role in roles:
            names += self.columns.get(role, ())
        return names

    @property
    def names(self) -> list[str]:
        """The names of all columns that are needed, each once. That of the time or the trace comes first."""
        return [name for name in self._names_and_positions if name not in POSITIONS]

    @property
    def positions(self) -> list[str]:
        """Those of ``POSITIONS`` that are needed."""
        return [name for name in self._names_and_positions if name in POSITIONS]

    @property
    def has_place_for_every_channel(self) -> bool:
        """Whether a channel has a row even if it was not hit, since its id is its column or its place in a list."""
        return self.named("channel") in ([], [INDEX])

    @property
    def _names_and_positions(self) -> list[str]:
        in_conditions = [condition.branch for condition in self.conditions]
        return list(dict.fromkeys([*self.named(*self.columns), *in_conditions, *self.carry]))

    @property
    def ids(self) -> list[str]:
        """The names of the columns that hold ids, and so must not be read as decimal numbers."""
        return self.named(*_ID_ROLES)

    def of_channel(self, index: int) -> "Roles":
        """Return the roles for one channel, in a table where each channel has columns of its own."""
        columns = dict(self.columns)
        for role in _ROLES_OF_ONE_CHANNEL:
            if len(columns.get(role, ())) > 1:
                columns[role] = [columns[role][index]]
        return replace(self, columns=columns)

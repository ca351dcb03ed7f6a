"""Where a group's ragged edge begins, and which levels count as known."""

from collections.abc import Collection

import numpy as np

from ssmjax.models.gdp.identities import REST
from ssmjax.models.nowcaster.links import Links
from ssmjax.models.nowcaster.members import Member, Members

LONGEST_LAG = 12  # periods before the indicators' edge, in which members still inform each other


def ragged_edge(
    members: Members, answering: Collection[str], links: Links, unseen: np.ndarray
) -> tuple[list[Member], int]:
    """The members that have usable values, and the first period that is open.

    That is the first which one of the ``answering`` still lacks, or which has ``unseen`` values of
    an indicator. Where no identity sees to it, GDP follows from a side that is published.
    """
    found = {n: members[n] for n in links.series if n != REST and members[n].periods.usable}
    one = next(iter(found.values())).periods
    periods, bound = np.arange(len(one.levels)), list(filter(links.binds, found))
    for name in found.keys() - bound:
        found[name] = members.implied(name, periods > found[name].periods.known[-1])
    edge = min(np.flatnonzero(unseen.any(axis=1)) // one.ratio, default=len(periods))
    first = min(own.periods.known[-1] + 1 for name, own in found.items() if name in answering)
    first = min(edge, first if len(found) == 1 else max(first, edge - LONGEST_LAG))
    found |= {name: members.implied(name, periods < first) for name in bound}
    if REST in links.areas and set(links.areas[:-1]) <= set(found):
        rest = members.rest([found[name] for name in links.areas[:-1]])
        found |= {REST: rest} if rest.periods.usable else {}
    return list(found.values()), _outside_holes(list(found.values()), int(first))


def _outside_holes(members: list[Member], first: int) -> int:
    """The latest period up to ``first`` into which no change across a hole reaches."""
    inside = np.zeros(len(members[0].index) + 1, bool)
    for own in (member.periods for member in members if member.periods.changes):
        start, end = own.known[[0, -1]]
        inside[start + 1 : end + 1] |= np.isnan(own.levels[start:end])
    return max(int(np.flatnonzero(~inside[: first + 1])[-1]), 1)

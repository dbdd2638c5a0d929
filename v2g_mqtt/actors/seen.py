"""Tells a repeat from news, for as long as a run lasts."""

from collections.abc import Hashable

_BLOCK = 4096


class Seen:
    """The numbers met so far in each series. Those that lie close together cost a bit each."""

    __slots__ = ("_blocks",)

    def __init__(self) -> None:
        self._blocks: dict[tuple[Hashable, int], int] = {}

    def add(self, series: Hashable, number: int) -> bool:
        """True if it is new."""
        block, place = divmod(int(number), _BLOCK)  # A numpy integer would overflow the shift.
        before = self._blocks.get((series, block), 0)
        after = self._blocks[series, block] = before | 1 << place
        return after != before

"""Topic filters, matched in a trie so that the cost does not grow with the number of clients."""

from collections.abc import Hashable, Iterator
from typing import Generic, TypeVar

V = TypeVar("V")
S = TypeVar("S", bound=Hashable)

_MAX_CACHED_TOPICS = 1 << 16


def is_valid_filter(topic_filter: str) -> bool:
    """A wildcard fills its level, and `#` comes last."""
    *levels, last = topic_filter.split("/")
    if last != "#":
        levels.append(last)
    return bool(topic_filter) and all(
        level == "+" or ("+" not in level and "#" not in level) for level in levels
    )


class _Node(Generic[V]):
    __slots__ = ("children", "value")

    def __init__(self) -> None:
        self.children: dict[str, _Node[V]] = {}
        self.value: V | None = None


class TopicTree(Generic[V]):
    """Values stored under filters, or under topics. Wildcards skip a first level such as `$SYS`."""

    def __init__(self) -> None:
        self._root: _Node[V] = _Node()

    def set(self, path: str, value: V) -> None:
        node = self._root
        for level in path.split("/"):
            if level not in node.children:
                node.children[level] = _Node()
            node = node.children[level]
        node.value = value

    def discard(self, path: str) -> None:
        trail, node = [], self._root
        for level in path.split("/"):
            if level not in node.children:
                return
            trail.append((node, level))
            node = node.children[level]
        node.value = None
        while trail and node.value is None and not node.children:
            node, level = trail.pop()
            del node.children[level]

    def under_filters_of(self, topic: str) -> list[V]:
        """The values stored under filters that match `topic`."""
        found, nodes = [], [self._root]
        wild = not topic.startswith("$")
        for level in topic.split("/"):
            deeper = []
            for node in nodes:
                children = node.children
                if level in children:
                    deeper.append(children[level])
                if wild and "+" in children:
                    deeper.append(children["+"])
                if wild and "#" in children:
                    found.append(children["#"])
            nodes, wild = deeper, True
        found += nodes
        found += [node.children["#"] for node in nodes if "#" in node.children]
        return [node.value for node in found if node.value is not None]

    def under_topics_of(self, topic_filter: str) -> list[V]:
        """The values stored under topics that `topic_filter` matches."""
        nodes = [self._root]
        for level in topic_filter.split("/"):
            if level == "#":
                for node in nodes:  # The list grows as it is read: a breadth-first walk.
                    nodes.extend(self._wild_children(node))
            elif level == "+":
                nodes = [child for node in nodes for child in self._wild_children(node)]
            else:
                nodes = [node.children[level] for node in nodes if level in node.children]
        return [node.value for node in nodes if node.value is not None]

    def _wild_children(self, node: _Node[V]) -> Iterator[_Node[V]]:
        for level, child in node.children.items():
            if node is not self._root or not level.startswith("$"):
                yield child


class Subscriptions(Generic[S]):
    """Who has subscribed to what, and at which QoS."""

    def __init__(self) -> None:
        self._tree: TopicTree[dict[S, int]] = TopicTree()
        self._subscribers: dict[str, dict[S, int]] = {}
        self._filters: dict[S, dict[str, None]] = {}
        self._cache: dict[str, dict[S, int]] = {}

    def add(self, subscriber: S, topic_filter: str, qos: int) -> None:
        if topic_filter not in self._subscribers:
            self._subscribers[topic_filter] = {}
            self._tree.set(topic_filter, self._subscribers[topic_filter])
        self._subscribers[topic_filter][subscriber] = qos
        self._filters.setdefault(subscriber, {})[topic_filter] = None
        self._cache.clear()

    def remove(self, subscriber: S, topic_filter: str) -> None:
        if topic_filter not in self._filters.get(subscriber, ()):
            return
        del self._filters[subscriber][topic_filter]
        del self._subscribers[topic_filter][subscriber]
        if not self._subscribers[topic_filter]:
            del self._subscribers[topic_filter]
            self._tree.discard(topic_filter)
        self._cache.clear()

    def forget(self, subscriber: S) -> None:
        for topic_filter in list(self._filters.get(subscriber, ())):
            self.remove(subscriber, topic_filter)
        self._filters.pop(subscriber, None)

    def match(self, topic: str) -> dict[S, int]:
        """Each subscriber once, with the highest QoS of its matching filters. Read it at once."""
        matched = self._cache.get(topic)
        if matched is None:
            if len(self._cache) >= _MAX_CACHED_TOPICS:
                self._cache.clear()
            matched = self._cache[topic] = _merge(self._tree.under_filters_of(topic))
        return matched


def _merge(groups: list[dict[S, int]]) -> dict[S, int]:
    if len(groups) == 1:
        return groups[0]
    merged: dict[S, int] = {}
    for group in groups:
        for subscriber, qos in group.items():
            merged[subscriber] = max(qos, merged.get(subscriber, 0))
    return merged

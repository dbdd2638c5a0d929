"""Checks what a scheme's `cast` has given."""

from collections.abc import Iterable, Sequence

from v2g_mqtt.actors.actor import Actor
from v2g_mqtt.emulation.faults import name_examples
from v2g_mqtt.errors import InputError, RunError


def check_cast(actors: Sequence[Actor], wanted: Iterable[str]) -> None:
    """`wanted` are names that the user has asked for."""
    names: set[str] = set()
    for actor in actors:
        if not isinstance(actor, Actor):
            raise RunError(f"cast must give instances of Actor, not {actor!r:.80}")
        if not hasattr(actor, "bus"):
            raise RunError(f"{type(actor).__name__}.__init__ must call super().__init__")
        if actor.name in names:
            raise RunError(f"the scheme gave two actors the same name, {actor.name}")
        names.add(actor.name)
    for name in set(wanted) - names:
        raise InputError(f"there is no actor {name!r}; names are like {name_examples(actors)}")

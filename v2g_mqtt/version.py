"""The installed release, which results record and a sweep's workers must share."""

from functools import cache
from importlib.metadata import version


@cache
def our_version() -> str:
    return version("v2g-mqtt")

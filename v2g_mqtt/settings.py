"""The base of every table in a scenario file."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationInfo


class Settings(BaseModel):
    """Refuses unknown keys, NaN, and values that would pass only after a conversion."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)


def _locate(path: str, info: ValidationInfo) -> str:
    locate: Callable[[str], Path] = info.context or Path
    file = locate(path).resolve()
    if not file.is_file():
        raise ValueError(f"there is no file {file}")
    return str(file)


# Kept absolute, so that the scenario saved with a run finds the file from any folder.
InputFile = Annotated[str, AfterValidator(_locate)]

Fraction = Annotated[float, Field(ge=0, le=1)]
# The ceiling keeps products of settings finite, and so fit for a message.
Positive = Annotated[float, Field(gt=0, le=1e9)]
NonNegative = Annotated[float, Field(ge=0, le=1e9)]

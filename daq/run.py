"""What is known of a run when it starts, and how it can end."""

import json
import math
import os
import uuid
from collections.abc import Mapping
from datetime import UTC, date, datetime
from importlib.metadata import version
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from daq.errors import InputError
from daq.limits import MAX_CELLS, MAX_MESSAGE_BYTES

MAX_METADATA_BYTES = MAX_MESSAGE_BYTES // 16  # it shares one message of the stream with the bench


def storable(value: Any) -> Any:
    """The value as strict JSON can hold it. Bytes of a file name that are not UTF-8 become escapes."""
    if hasattr(value, "tolist"):  # numpy's numbers and arrays
        value = value.tolist()
    if isinstance(value, str | os.PathLike):
        return str(value).encode(errors="backslashreplace").decode()
    if isinstance(value, Mapping):
        return {storable(str(key)): storable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [storable(item) for item in value]
    if isinstance(value, date):
        return value.isoformat()
    return None if isinstance(value, float) and not math.isfinite(value) else value


def checked_metadata(metadata: Mapping[str, Any] | None) -> dict[str, Any]:
    """The user's notes as a capture will give them back. Raises InputError if it cannot keep them."""
    if not isinstance(metadata, Mapping | None):
        raise InputError(f"metadata must be a dict of names and values, not a {type(metadata).__name__}")
    try:
        text = json.dumps(storable(metadata or {}))
        RunInfo.model_validate_json(f'{{"cells": 1, "bench": {{"nested": {text}}}}}')
    except TypeError as error:
        raise InputError(f"metadata may hold only text, numbers, dates, lists and dicts: {error}") from None
    except (ValueError, RecursionError):
        raise InputError("the metadata are nested too deeply, or hold a number that is too long") from None
    if len(text) > MAX_METADATA_BYTES:
        raise InputError(f"the metadata take {len(text):,} bytes, past the limit of {MAX_METADATA_BYTES:,}")
    return dict(json.loads(text))


Text = Annotated[str, BeforeValidator(storable)]
JsonObject = Annotated[dict[str, Any], BeforeValidator(storable)]


class RunInfo(BaseModel):
    """Heads every capture and every stream. With a sequence number, run_id names a snapshot for good."""

    model_config = ConfigDict(frozen=True)

    run_id: str = Field(default_factory=lambda: uuid.uuid4().hex, pattern=r"^[0-9a-f]{32}$")
    cells: int = Field(ge=1, le=MAX_CELLS)
    started_utc: str = Field(default_factory=lambda: datetime.now(UTC).isoformat(timespec="milliseconds"))
    software_version: str = Field(default_factory=lambda: version("rydaq"))
    bench: JsonObject = {}
    instruments: dict[Text, Text] = {}
    simulated: bool = False
    metadata: JsonObject = {}  # the user's own


class Ending(BaseModel):
    """finished: took all that was asked. stopped: ended early, in good order. interrupted: by a fault."""

    model_config = ConfigDict(frozen=True)

    outcome: Literal["finished", "stopped", "interrupted"]
    reason: Text = ""

"""A path in a service's TOML file. It starts from that file's own folder."""

from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator, Field, ValidationInfo


def _from_folder(path: Path, info: ValidationInfo) -> Path:
    return Path((info.context or {}).get("folder", ""), path)


Place = Annotated[Path, Field(strict=False), AfterValidator(_from_folder)]

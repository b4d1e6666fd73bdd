"""The `[analyst]` table of the configuration."""

from pathlib import Path
from typing import Annotated
from urllib.parse import urlsplit

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, SecretStr

from groundshift.quake.laws import DEFAULT_LAW, PgdLaw


def _web_address(secret: SecretStr) -> SecretStr:
    try:
        parts = urlsplit(secret.get_secret_value())
        valid = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        valid = False
    if not valid:
        raise ValueError("must be an http:// or https:// address")
    return secret


# Such addresses often carry a key, so they stay out of logs.
WebAddress = Annotated[SecretStr, AfterValidator(_web_address)]


class AnalystConfig(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, hide_input_in_errors=True)

    pgd_law: PgdLaw = DEFAULT_LAW
    slab_file: Path | None = None
    fdsn_url: WebAddress | None = None
    fdsn_interval_s: float = Field(default=10.0, ge=0.1, le=600)
    fdsn_min_magnitude: float = Field(default=5.5, ge=0, le=10)
    webhook_url: WebAddress | None = None

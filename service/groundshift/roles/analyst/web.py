"""What the poll of an event service and the webhook share."""

import logging
from typing import Final

import httpx

from groundshift import __version__

TIMEOUT_S: Final = 10.0


def web_client() -> httpx.AsyncClient:
    """It follows no redirect by itself, so a message reaches only the configured host."""
    logging.getLogger("httpx").setLevel(logging.WARNING)  # it logs whole addresses, keys and all
    agent = {"User-Agent": f"groundshift/{__version__}"}
    return httpx.AsyncClient(timeout=TIMEOUT_S, headers=agent)


def describe_failure(error: Exception) -> str:
    """In words that hold no part of the address."""
    if isinstance(error, httpx.HTTPStatusError):
        return f"it answers with status {error.response.status_code}"
    if isinstance(error, httpx.TimeoutException | TimeoutError):
        return "it does not answer in time"
    return f"it cannot be reached ({type(error).__name__})"

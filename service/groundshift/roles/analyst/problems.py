"""What is wrong with the analyst at present, for its status and, once each, for the log."""

import logging

_log = logging.getLogger("groundshift.analyst")


class Problems:
    def __init__(self) -> None:
        self._by_part: dict[str, str] = {}

    def report(self, part: str, problem: str) -> None:
        if self._by_part.get(part) != problem:
            _log.warning("%s", problem)
        self._by_part[part] = problem

    def clear(self, part: str) -> None:
        self._by_part.pop(part, None)

    def keep_only(self, *parts: str) -> None:
        self._by_part = {part: text for part, text in self._by_part.items() if part in parts}

    def current(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(self._by_part.values()))

"""How two results of one case differ, and whether that counts as a change."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

# Sums taken in another order stay far below this, and any change of method goes far above it.
TOLERANCE_MM = 0.01
# The same for the numbers of an event or a slip model, of which many are not lengths.
_RELATIVE_TOLERANCE, _ABSOLUTE_TOLERANCE = 1e-6, 1e-9

_SIZES = {
    "displacement_m": "displacement {:.4f} mm",
    "sigma_m": "sigma {:.4f} mm",
    "velocity_m_s": "velocity {:.4f} mm/s",
}

Result = dict[str, Any]


@dataclass
class Difference:
    changed: bool = False
    remarks: list[str] = field(default_factory=list)

    def note(self, remark: str, *, changed: bool) -> None:
        self.changed |= changed
        self.remarks.append(remark)


def _largest_mm(old_m: np.ndarray, new_m: np.ndarray) -> float:
    """Infinite where only one of the two is known."""
    if (np.isnan(old_m) != np.isnan(new_m)).any():
        return math.inf
    return 1000 * float(np.max(np.abs(new_m - old_m), where=~np.isnan(old_m), initial=0))


def _compare_series(old: Result, new: Result, difference: Difference) -> None:
    before, after = old["series"], new["series"]
    times, in_before, in_after = np.intersect1d(before["time"], after["time"], return_indices=True)
    difference.note(f"{len(times)} samples", changed=False)
    if not np.array_equal(before["time"], after["time"]):
        lost, gained = len(before["time"]) - len(times), len(after["time"]) - len(times)
        difference.note(f"{lost} lost and {gained} gained", changed=True)
    for name, text in _SIZES.items():
        apart_mm = _largest_mm(before[name][in_before], after[name][in_after])
        difference.note(text.format(apart_mm), changed=not apart_mm <= TOLERANCE_MM)
    for name in sorted(before.keys() - _SIZES.keys() - {"time"}):
        unequal = before[name][in_before] != after[name][in_after]
        if unequal.any():
            first = np.datetime_as_string(times[unequal][0], "s")
            difference.note(f"{name} {unequal.sum()} (from {first})", changed=True)
        elif name in ("flags", "quality"):
            difference.note(f"{name} 0", changed=False)
    if not (apart_mm := _largest_mm(old["position_m"], new["position_m"])) <= TOLERANCE_MM:
        difference.note(f"reference position {apart_mm:.4f} mm", changed=True)


def _unequal(old: Any, new: Any, place: str) -> Iterator[str]:
    """Where two JSON values differ. A key that only `new` has is no change to an old reader."""
    if isinstance(old, dict) and isinstance(new, dict):
        for key in old:
            yield from _unequal(old[key], new.get(key, "absent"), f"{place}/{key}")
    elif isinstance(old, list) and isinstance(new, list):
        if len(old) != len(new):
            yield f"{place}: {len(old)} items, then {len(new)}"
        for index, pair in enumerate(zip(old, new, strict=False)):
            yield from _unequal(*pair, f"{place}/{index}")
    elif isinstance(old, float) and isinstance(new, float):
        if not math.isclose(old, new, rel_tol=_RELATIVE_TOLERANCE, abs_tol=_ABSOLUTE_TOLERANCE):
            yield f"{place}: {old}, then {new}"
    elif old != new:
        yield f"{place}: {old!s:.40}, then {new!s:.40}"


def _compare_files(old: Result, new: Result, difference: Difference) -> None:
    if "updates.jsonl" in new["files"]:
        difference.note(f"{len(new['files']['updates.jsonl'])} event updates", changed=False)
    unequal = list(_unequal(old["files"], new["files"], ""))
    first = f" (first {unequal[0]})" if unequal else ""
    difference.note(f"unequal values {len(unequal)}{first}", changed=bool(unequal))


def _outcome(result: Result) -> str:
    if "crash" in result:
        return f"a crash ({result['crash'].splitlines()[-1]})"
    return f"a refusal ({' '.join(result['refusal'].split())})" if "refusal" in result else "solved"


def difference_of(old: Result, new: Result) -> Difference:
    """Warnings are for people, so other words in them are pointed out but are no change."""
    difference = Difference()
    if _outcome(old) != _outcome(new) or "crash" in new:
        difference.note(f"{_outcome(old)}, then {_outcome(new)}", changed=True)
    elif "refusal" in new:
        difference.note("the same refusal", changed=False)
    else:
        (_compare_series if "series" in new else _compare_files)(old, new, difference)
        if old["warnings"] != new["warnings"]:
            difference.note("other warnings", changed=False)
    return difference

"""Which worker should run what. No I/O and no clock."""

import functools
import hashlib
from collections.abc import Collection, Mapping, Sequence, Set
from dataclasses import dataclass, field
from typing import Final

import numpy as np

from groundshift.store.leases import LEASE_S, Ownership

# What nobody has taken for this long goes to whoever knows it: configurations may differ a while.
ORPHAN_AFTER_S: Final = 2.0
# What a dead worker had and nobody has taken for this long is no longer in any configuration.
GONE_AFTER_S: Final = 2 * LEASE_S


@functools.lru_cache(maxsize=1 << 17)
def _hash(name: str) -> int:
    return int.from_bytes(hashlib.blake2b(name.encode(), digest_size=8).digest())


def preferred(names: Collection[str], workers: Sequence[str]) -> dict[str, str]:
    """Rendezvous hashing (Thaler and Ravishankar 1998): only a worker's own share moves with it."""
    seeds = np.array([_hash(worker) for worker in workers], np.uint64)
    scores = np.array([_hash(name) for name in names], np.uint64)[:, None] ^ seeds
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):  # SplitMix64
        scores = (scores ^ (scores >> np.uint64(shift))) * np.uint64(factor)
    return {name: workers[at] for name, at in zip(names, scores.argmax(axis=1), strict=True)}


@dataclass
class Plan:
    lost: list[str] = field(default_factory=list)  # run here, but another worker owns them
    hand_over: list[str] = field(default_factory=list)
    forget: list[str] = field(default_factory=list)
    ask_for: list[str] = field(default_factory=list)
    take_if_free: list[str] = field(default_factory=list)
    settled: bool = True  # False while something waits for time to pass


class Planner:
    """A live owner is never robbed: it hands over, with a checkpoint, when a better one asks."""

    def __init__(self, worker: str) -> None:
        self._worker = worker
        self._free_since_s: Mapping[str, float] = {}

    def plan(
        self,
        known: Set[str],
        running: Set[str],
        ownership: Ownership,
        workers: Sequence[str],
        now_s: float,
        *,
        cautious: bool,
    ) -> Plan:
        """While `cautious`, others may be about to come back: take nothing that was not ours."""
        me, alive = self._worker, set(workers)
        best = preferred(known, workers)
        plan, free_since_s = Plan(settled=not cautious), {}
        for name in sorted(known | running | ownership.owners.keys()):
            owner, asker = ownership.owners.get(name), ownership.wanted.get(name)
            if owner != me and owner in alive:
                if name in running:
                    plan.lost.append(name)
                if best.get(name) == me and asker != me:
                    plan.ask_for.append(name)
            elif name not in known and (owner == me or name in running):
                plan.forget.append(name)
            elif owner == me and name in running:
                if asker in alive and me not in (asker, best[name]):
                    plan.hand_over.append(name)
            elif owner == me or name in running or (asker == me and name in known):
                plan.take_if_free.append(name)
            elif not cautious:
                since_s = free_since_s[name] = self._free_since_s.get(name, now_s)
                if name not in known and now_s - since_s > GONE_AFTER_S:
                    plan.forget.append(name)
                elif name in known and (best[name] == me or now_s - since_s > ORPHAN_AFTER_S):
                    plan.take_if_free.append(name)
                plan.settled = False
        self._free_since_s = free_since_s
        return plan

"""Names in Redis. The version in them changes if a stored format ever has to."""

from typing import Final

SAMPLES_CHANNEL: Final = "groundshift:samples:"  # + station; public, so without a version

PREFIX: Final = "groundshift:v1:"
CHECKPOINT: Final = PREFIX + "checkpoint:"  # + station
EPHEMERIDES: Final = PREFIX + "ephemerides"  # sorted set, by when each was first seen
ROSTER: Final = PREFIX + "roster"  # hash: station -> its fields as JSON, or empty if removed
ROSTER_ORIGIN: Final = PREFIX + "roster-origin"  # set with the first change; differs after a loss
ROSTER_VERSION: Final = PREFIX + "roster-version"

# What lies under this prefix is not carried across a restart of the embedded server.
LIVE: Final = PREFIX + "live:"
HISTORY: Final = LIVE + "history:"  # + method number + ":" + station; a stream
BATCHES: Final = LIVE + "batches"  # stream: each write of each worker
STATUSES: Final = LIVE + "statuses"  # hash: station -> StationStatus
PROCESSES: Final = LIVE + "processes"  # set of process ids, some perhaps dead
PROCESS: Final = LIVE + "process:"  # + id; its ProcessStatus, and its lease
ACTIVE: Final = LIVE + "active:"  # + role; the id of the one process that has it
OWNERS: Final = LIVE + "owners"  # hash: station or shared stream -> process id
WANTED: Final = LIVE + "wanted"  # hash: the same -> the worker that asks for it
OWNERS_VERSION: Final = LIVE + "owners-version"
NOTICES: Final = LIVE + "notices"  # stream that every worker follows
SHARES: Final = LIVE + "shares"  # stream: what reference stations measure, between workers
PUSHES: Final = LIVE + "pushes"  # stream: what receivers push, for the workers
REPLY: Final = LIVE + "reply:"  # + request id; a list
RELOAD: Final = LIVE + "reload"  # changes when a reload is asked for
SAVE_SOON: Final = LIVE + "save-soon"  # changes when something should reach the disk at once


def history(station: str, method: int) -> str:
    return f"{HISTORY}{int(method)}:{station}"

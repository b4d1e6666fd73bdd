"""The signal numbers of MSM, RTCM-SSR and IGS-SSR, which all differ. Indexed [system][number]."""

from typing import Final

import numpy as np

from groundshift_streams.gnss.signals import signal_code


def _table(*systems: str) -> tuple[tuple[int, ...], ...]:
    rows = [[signal_code(name) for name in names.split()] for names in systems]
    return tuple((*row, *[0] * (32 - len(row))) for row in rows)


# By place in the signal mask, which is the signal ID less one. GLONASS CDMA signals are left out:
# decoders disagree on their numbers. Those of B2b's pilot (7P, 7Z) are RTKLIB's.
MSM_SIGNALS: Final = np.array(
    _table(
        "- 1C 1P 1W -  -  - 2C 2P 2W -  -  - -  2S 2L 2X -  -  -  - 5I 5Q 5X -  - - - - 1S 1L 1X",
        "- 1C 1P -  -  -  - 2C 2P",
        "- 1C 1A 1B 1X 1Z - 6C 6A 6B 6X 6Z - 7I 7Q 7X -  8I 8Q 8X - 5I 5Q 5X",
        "- 2I 2Q 2X -  -  - 6I 6Q 6X -  -  - 7I 7Q 7X -  -  -  -  - 5D 5P 5X 7D 7P 7Z - - 1D 1P 1X",
        "- 1C 1E -  -  -  - -  6S 6L 6X -  - -  2S 2L 2X -  -  -  - 5I 5Q 5X -  - - - - 1S 1L 1X",
    ),
    np.uint8,
)

RTCM_SSR_SIGNALS: Final = _table(
    "1C 1P 1W -  -  2C 2D 2S 2L 2X 2P 2W -  -  5I 5Q 5X 1S 1L 1X",
    "1C 1P 2C 2P -  -  -  -  -  -  3I 3Q 3X",
    "1A 1B 1C 1X 1Z 5I 5Q 5X 7I 7Q 7X 8I 8Q 8X 6A 6B 6C 6X 6Z",
    "2I 2Q 2X 6I 6Q 6X 7I 7Q 7X 1D 1P 1X 5D 5P 5X",
    "1C 1S 1L 2S 2L 2X 5I 5Q 5X 6S 6L 6X 1X 1Z 5D 5P 5Z 6E 6Z",
)

IGS_SSR_SIGNALS: Final = _table(
    "1C 1P 1W 1S 1L 2C 2D 2S 2L 2X 2P 2W -  -  5I 5Q",
    "1C 1P 2C 2P 4A 4B 6A 6B 3I 3Q",
    "1A 1B 1C -  -  5I 5Q -  7I 7Q -  8I 8Q -  6A 6B 6C",
    "2I 2Q -  6I 6Q -  7I 7Q -  1D 1P -  5D 5P -  1A -  -  6A",
    "1C 1S 1L 2S 2L -  5I 5Q -  6S 6L -  -  -  -  -  -  6E",
)

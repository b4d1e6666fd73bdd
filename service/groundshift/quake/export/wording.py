"""An event in plain words, the same in every message and file."""

from typing import Final

from groundshift.quake.event import Event

EXERCISE_NOTE: Final = "EXERCISE: this is not a real earthquake"


def size_text(event: Event) -> str:
    if event.magnitude is not None:
        return f"{event.magnitude_type or 'M'} {event.magnitude:.1f}"
    if event.outside_magnitude is not None:
        return f"M {event.outside_magnitude:.1f} (outside)"
    return "no magnitude"


def place_text(event: Event) -> str:
    return event.place or f"longitude {event.longitude:.2f}, latitude {event.latitude:.2f}"


def largest_magnitude(event: Event) -> float | None:
    """What alerts go by. Ours comes late, and an agency's first is low for a great earthquake."""
    known = [each for each in (event.magnitude, event.outside_magnitude) if each is not None]
    return max(known, default=None)

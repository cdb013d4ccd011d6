"""What a printed result says of the medium and the frame of its wavelengths."""

from collections.abc import Callable, Iterable

from ..observation import Segment
from ..observation.reference import ALWAYS_VACUUM_BELOW

# These differ by 15 m/s at most.
_SAME_FRAME = {"heliocentric": "barycentric"}


def describe_wavelengths(segments: Iterable[Segment]) -> str:
    """Say which medium and frame each segment was taken to be in."""
    segments = list(segments)
    sentence = f"Wavelengths: {_by_kind(segments, _describe)}."
    if any(_is_assumed(each) and each.region.value[1] > ALWAYS_VACUUM_BELOW for each in segments):
        sentence += " If they are in air, set the medium."
    return sentence


def mixed_frame_notes(segments: Iterable[Segment]) -> list[str]:
    """Tell of segments whose lines are tied, though their wavelengths are in different frames."""
    stated = [each for each in segments if each.source.reference.frame not in (None, "shifted")]
    frames = [str(each.source.reference.frame) for each in stated]
    if len({_SAME_FRAME.get(frame, frame) for frame in frames}) < 2:
        return []
    kinds = _by_kind(stated, lambda each: str(each.source.reference.frame))
    if all(each.velocity_shift == stated[0].velocity_shift for each in stated):
        cure = (
            "Lines will not lie at one z: bring the spectra to one frame, or give velocity_shift."
        )
    else:
        cure = "Check that their velocity_shift allows for it."
    return [f"The fit mixes frames: {kinds}. {cure}"]


def _is_assumed(segment: Segment) -> bool:
    return segment.options["medium"] is None


def _describe(segment: Segment) -> str:
    frame, stretch = segment.source.reference.frame, segment.source.frame(segment.medium).stretch
    medium = segment.medium + " (assumed)" * _is_assumed(segment)
    if stretch != 1:
        medium += f" before z = {stretch - 1:.6g} was taken out"
    unusual = {None: "frame not stated", "shifted": "Doppler shifted"}
    return f"{medium}, {unusual.get(frame, f'{frame} frame')}"


def _by_kind(segments: list[Segment], describe: Callable[[Segment], str]) -> str:
    """List the descriptions, each with its segments unless it holds for all."""
    names: dict[str, list[str]] = {}
    for each in segments:
        names.setdefault(describe(each), []).append(repr(each.name))
    if len(names) == 1:
        return next(iter(names))
    return "; ".join(
        f"{kind} in {', '.join(some[:3])}" + f" and {len(some) - 3} more" * (len(some) > 3)
        for kind, some in names.items()
    )

"""Formats of one record a line, in which many recordings share a file."""

from wfst_hybrid.formats.timeline import Timeline


def table(timeline: Timeline) -> str:
    return "".join(
        f"{timeline.id}\t{tier}\t{mark.start:.3f}\t{mark.end:.3f}\t{mark.label}\n"
        for tier, marks in timeline.tiers.items()
        for mark in marks
    )


def ctm(timeline: Timeline) -> str:
    """NIST's time-marked words. The words of a quoted token share its time, since a field holds no space."""
    lines = []
    for mark in timeline.main:
        words = mark.label.split()
        step = (mark.end - mark.start) / max(len(words), 1)
        confidence = "" if mark.confidence is None else f" {mark.confidence:.4f}"
        for number, word in enumerate(words):
            lines.append(f"{timeline.id} 1 {mark.start + number * step:.3f} {step:.3f} {word}{confidence}\n")
    return "".join(lines)


def trn(timeline: Timeline) -> str:
    """NIST's transcripts. Brackets would end the ID early, so those in it become square ones."""
    name = timeline.id.replace("(", "[").replace(")", "]")
    return " ".join([*(mark.label for mark in timeline.main), f"({name})\n"])

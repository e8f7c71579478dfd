"""Praat's TextGrid, in its long text form."""

from wfst_hybrid.formats.timeline import Mark, Timeline, lasting

_SHORTEST = 0.001  # Praat refuses a grid of no length


def textgrid(timeline: Timeline) -> str:
    tiers = [layer for name, marks in timeline.tiers.items() for layer in _layers(f"{name}s", marks)]
    end = max(timeline.end, _SHORTEST, *(marks[-1].end for _, marks in tiers if marks))
    lines = ['File type = "ooTextFile"', 'Object class = "TextGrid"', "", "xmin = 0", f"xmax = {end:.3f}"]
    lines += ["tiers? <exists>", f"size = {len(tiers)}", "item []:"]
    for number, (name, marks) in enumerate(tiers, 1):
        intervals = _without_holes(marks, end)
        lines += [f"    item [{number}]:", '        class = "IntervalTier"', f"        name = {_quoted(name)}"]
        lines += ["        xmin = 0", f"        xmax = {end:.3f}", f"        intervals: size = {len(intervals)}"]
        for index, mark in enumerate(intervals, 1):
            fields = (f"xmin = {mark.start:.3f}", f"xmax = {mark.end:.3f}", f"text = {_quoted(mark.label)}")
            lines += [f"        intervals [{index}]:", *(f"            {field}" for field in fields)]
    return "\n".join(lines) + "\n"


def _layers(name: str, marks: list[Mark]) -> list[tuple[str, list[Mark]]]:
    """A tier's intervals can't overlap, so nested tags go on tiers of their own."""
    layers: list[list[Mark]] = [[]]
    for mark in lasting(marks):
        free = next((layer for layer in layers if not layer or layer[-1].end <= mark.start), None)
        if free is None:
            layers.append([mark])
        else:
            free.append(mark)
    return [(f"{name} {number}" if number > 1 else name, layer) for number, layer in enumerate(layers, 1)]


def _without_holes(marks: list[Mark], end: float) -> list[Mark]:
    intervals = []
    time = 0.0
    for mark in marks:
        intervals += [Mark("", time, mark.start), mark] if mark.start > time else [mark]
        time = mark.end
    return [*intervals, Mark("", time, end)] if time < end else intervals


def _quoted(text: str) -> str:
    return '"' + text.replace('"', '""') + '"'

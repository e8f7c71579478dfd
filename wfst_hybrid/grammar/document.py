"""One grammar file as its reader found it, before references to other files are followed."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path

from wfst_hybrid.errors import InputError
from wfst_hybrid.grammar.tree import MAX_DEPTH, TOO_DEEP, Meaning, Node, Reference, Rule, levels


@dataclass(eq=False)
class Document:
    """Each format says, in `resolve`, what a reference means."""

    path: Path | None
    rules: dict[str, Rule] = field(default_factory=dict)
    root: str | None = None

    def define(self, name: str, body: Node, public: bool, line: int) -> None:
        if name in self.rules:
            cause = f"the rule {self.spelled(name)} is already defined, on line {self.rules[name].line}"
            raise InputError(cause, self.path, line)
        if sum(1 for _ in levels(body)) > MAX_DEPTH:
            raise InputError(f"the rule {self.spelled(name)} is {TOO_DEEP}", self.path, line)
        self.rules[name] = Rule(body, public, str(self.path) if self.path else None, line)

    def meaning(self, rule: str) -> Meaning | None:
        return self.rules[rule].meaning

    def spelled(self, rule: str) -> str:
        """The rule's name as the format writes it."""
        return f"<{rule}>"

    def qualified(self, rule: str) -> str:
        """The rule's name as seen from another file."""
        return f"{self.path.name if self.path else ''}#{rule}"

    def load_imports(self, load: "Load") -> None:
        """Read the files that this one names apart from its references."""

    def resolve(self, reference: Reference, load: "Load") -> tuple["Document", str]:
        """The file and rule that `reference` means."""
        if reference.rule not in self.rules:
            raise self.undefined(reference, reference.rule, self.rules)
        return self, reference.rule

    def error(self, reference: Reference, cause: str) -> InputError:
        return InputError(cause, self.path, reference.line, reference.column)

    def undefined(self, reference: Reference, name: str, known: Iterable[str], where: str = "") -> InputError:
        import difflib

        by_lower_case = {rule.lower(): rule for rule in known}
        close = difflib.get_close_matches(name.lower(), by_lower_case, n=1)
        hint = f"; did you mean {self.spelled(by_lower_case[close[0]])}?" if close else ""
        return self.error(reference, f"the rule {self.spelled(name)} is not defined{where}{hint}")

    def exported(self, reference: Reference, other: "Document", rule: str) -> tuple["Document", str]:
        """A rule of another file, which must be public."""
        if rule not in other.rules:
            raise self.undefined(reference, rule, other.rules, f" in {other.path}")
        if other is not self and not other.rules[rule].public:
            raise self.error(reference, f"the rule {self.spelled(rule)} of {other.path} is private")
        return other, rule


Load = Callable[[Path], Document]


def is_file(path: Path) -> bool:
    """Whether `path` is a regular file. A name that the system refuses, being too long for one, is not."""
    try:
        return path.is_file()
    except OSError:
        return False

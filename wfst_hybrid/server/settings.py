import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from wfst_hybrid._base.errors import InputError

_ORIGIN = re.compile(r"\*|null|[a-z][a-z0-9+.-]*://[^/\s]+/?", re.IGNORECASE)
_HOST = re.compile(r"\*|[\w.-]+")
_POSITIVE = (
    "endpoint jobs max_connections max_message_bytes idle_seconds max_uploads max_upload_bytes max_upload_seconds"
)


@dataclass(frozen=True)
class ServerSettings:
    """A port of None switches its protocol off, and 0 takes any free one."""

    host: str = "127.0.0.1"
    wyoming_port: int | None = 10300
    vosk_port: int | None = 2700
    http_port: int | None = None

    model_name: str = "wfst-hybrid"  # told to HTTP clients
    language: str | None = None  # told to Wyoming clients; by default the recogniser's
    vosk_rate: int = 8000  # for Vosk clients that name none; as in vosk-server, whose telephony clients rely on it
    endpoint: float = 0.5  # seconds of silence that end a Vosk client's utterance
    phrase_threshold: float = 0.0  # for a Vosk client's list of phrases. Vosk rejects nothing
    jobs: int = 1

    max_connections: int = 200
    max_message_bytes: int = 1 << 20
    idle_seconds: float = 60.0
    max_uploads: int = 16  # long ones, waiting or under way
    max_upload_bytes: int = 256 << 20
    max_upload_seconds: float = 4 * 3600

    allowed_hosts: Sequence[str] = ()  # names for this machine, besides its own; `*` is any
    allowed_origins: Sequence[str] = ()  # other sites whose pages may use the server; `*` is any
    api_key: str | None = field(default=None, repr=False)  # that HTTP clients must give
    log_utterances: bool = False

    def __post_init__(self) -> None:
        if self.wyoming_port is None and self.vosk_port is None and self.http_port is None:
            raise InputError("every protocol is switched off")
        if not self.host:
            raise InputError("the host is empty; 0.0.0.0 means every interface")
        for name in _POSITIVE.split():
            if not getattr(self, name) > 0:
                raise InputError(f"{name} must be positive, not {getattr(self, name)!r}")
        if isinstance(self.allowed_hosts, str) or isinstance(self.allowed_origins, str):
            raise InputError("allowed_hosts and allowed_origins are lists")
        for host in self.allowed_hosts:
            if not _HOST.fullmatch(host):
                raise InputError(f"an allowed host is a bare name, such as speech.example.org, not {host!r}")
        for origin in self.allowed_origins:
            if not _ORIGIN.fullmatch(origin):
                raise InputError(
                    f"an allowed origin is like https://example.org or http://localhost:3000, not {origin!r}"
                )
        if self.api_key is not None and not re.fullmatch(r"[!-~]+", self.api_key):
            raise InputError("the API key must be one word of ASCII letters, digits or signs")
        if self.api_key and self.http_port is None:
            raise InputError("an API key guards only HTTP, which is switched off")

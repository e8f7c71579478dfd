from dataclasses import dataclass

from wfst_hybrid._base.errors import InputError


@dataclass(frozen=True)
class ServerSettings:
    """A port of None switches its protocol off, and 0 takes any free one."""

    host: str = "127.0.0.1"
    wyoming_port: int | None = 10300
    vosk_port: int | None = 2700
    language: str = "en"  # told to Wyoming clients
    vosk_rate: int = 8000  # for Vosk clients that name none; as in vosk-server, whose telephony clients rely on it
    endpoint: float = 0.5  # seconds of silence that end a Vosk client's utterance
    jobs: int = 1
    max_connections: int = 200
    max_message_bytes: int = 1 << 20
    idle_seconds: float = 60.0
    log_utterances: bool = True

    def __post_init__(self) -> None:
        if self.wyoming_port is None and self.vosk_port is None:
            raise InputError("both protocols are switched off")
        if not self.host:
            raise InputError("the host is empty; 0.0.0.0 means every interface")
        for name in ("endpoint", "jobs", "max_connections", "max_message_bytes", "idle_seconds"):
            if not getattr(self, name) > 0:
                raise InputError(f"{name} must be positive, not {getattr(self, name)!r}")

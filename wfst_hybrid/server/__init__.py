"""Recognition over the network: Wyoming, for Home Assistant, and Vosk's WebSocket protocol."""

from wfst_hybrid.server.serving import serving
from wfst_hybrid.server.settings import ServerSettings

__all__ = ["ServerSettings", "serving"]

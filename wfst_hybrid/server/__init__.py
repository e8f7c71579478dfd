"""Recognition over the network: OpenAI's HTTP interface with a page, Wyoming, and Vosk's WebSocket protocol."""

from wfst_hybrid.server.serving import serving
from wfst_hybrid.server.settings import ServerSettings

__all__ = ["ServerSettings", "serving"]

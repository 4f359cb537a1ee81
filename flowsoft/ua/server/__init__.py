"""flowsoft's own OPC UA server. From asyncua it takes the codec, the secure channel and namespace 0."""

from flowsoft.ua.server.server import ResultServer

__all__ = ["ResultServer"]

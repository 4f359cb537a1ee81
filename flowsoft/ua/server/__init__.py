"""flowsoft's own OPC UA server. It takes the codec and the secure channel from asyncua, and nothing else."""

from flowsoft.ua.server.server import ResultServer

__all__ = ["ResultServer"]

"""The [server] table: flowsoft's own OPC UA server."""

from flowsoft.config.fields import Section


class ServerSettings(Section):
    url: str = "opc.tcp://127.0.0.1:4841"

"""The OPC UA server of the demo's plant: read-only tags, on a free port of loopback."""

from collections.abc import Mapping
from datetime import UTC
from typing import Self

from asyncua import Server, ua

from flowsoft.ua.stack.stock import listening_port
from flowsoft.ua.units import UNLISTED_UNIT

NAMESPACE = "urn:flowsoft:demo"


class Simulator:
    """An async context manager. It is asyncua's stock server, so the demo meets a stack that is not ours."""

    def __init__(self, values: Mapping[str, float], units: Mapping[str, str]) -> None:
        self._first_values, self._units = values, units
        self._server = Server()
        self._nodes: dict[str, ua.NodeId] = {}
        self.url = ""

    async def __aenter__(self) -> Self:
        server = self._server
        await server.init()
        server.allow_remote_admin(False)
        server.set_endpoint("opc.tcp://127.0.0.1:0")
        server.set_server_name("flowsoft demo plant")
        server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
        server.set_identity_tokens([ua.AnonymousIdentityToken])
        namespace = await server.register_namespace(NAMESPACE)
        folder = await server.nodes.objects.add_folder(f"ns={namespace};s=Plant", f"{namespace}:Plant")
        for tag, value in self._first_values.items():
            node_id = f"ns={namespace};s={tag}"
            node = await folder.add_variable(node_id, f"{namespace}:{tag}", value, ua.VariantType.Float)
            unit = ua.EUInformation(UnitId=UNLISTED_UNIT, DisplayName=ua.LocalizedText(self._units[tag]))
            await node.add_property(f"{node_id}.EngineeringUnits", "0:EngineeringUnits", unit)
            self._nodes[tag] = node.nodeid
        await server.start()
        self.url = f"opc.tcp://127.0.0.1:{listening_port(server)}"
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._server.stop()

    async def write(self, values: Mapping[str, float]) -> None:
        now = ua.DateTime.now(UTC)
        for tag, value in values.items():
            sample = ua.DataValue(ua.Variant(value, ua.VariantType.Float), SourceTimestamp=now)
            await self._server.write_attribute_value(self._nodes[tag], sample)

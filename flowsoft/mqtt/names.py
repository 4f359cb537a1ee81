"""What a service and its assets are called at the broker."""

import hashlib
import socket
from collections.abc import Sequence
from pathlib import Path

from flowsoft.config.mqtt import MqttSettings
from flowsoft.plant.asset import Asset

# All else that MQTT forbids is unprintable, and so in no name. With % among them, no two names meet.
_ESCAPES = {ord(sign): f"%{ord(sign):02X}" for sign in "%/+#"}


class Names:
    def __init__(self, settings: MqttSettings, areas: Sequence[str], path: Path) -> None:
        self._prefix = settings.prefix
        own = ",".join(area.translate(_ESCAPES).replace(",", "%2C") for area in sorted(set(areas)))
        suffix = f"-{own}" if own else ""
        # Services that shared a status would speak for each other. With a level less, it is no asset's topic.
        self.status = f"{settings.prefix}/status{suffix}"
        # The same after a restart, so that the broker ends the old session, and its will, before the new one.
        digest = hashlib.sha256(ascii((socket.gethostname(), path.absolute(), self.status)).encode())
        usual = f"flowsoft{digest.hexdigest()[:15]}"  # every broker must take 23 letters and digits
        self.client_id = settings.client_id + suffix if settings.client_id else usual

    def topic(self, asset: Asset) -> str:
        return f"{self._prefix}/{asset.area.translate(_ESCAPES)}/{asset.name.translate(_ESCAPES)}"

"""The dashboard's own files. They hold no data of the plant, so they need no login."""

import hashlib
from pathlib import Path

from aiohttp import web

# Not from `mimetypes`: many Windows registries call .js plain text, and browsers then refuse the modules.
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}


class StaticFiles:
    """Read once, so that an upgrade under a running service cannot mix new scripts with the old service."""

    def __init__(self) -> None:
        self._files: dict[str, tuple[bytes, str]] = {}
        for path in sorted((Path(__file__).parent / "static").iterdir()):
            if path.suffix in _TYPES:
                route = "/" if path.name == "index.html" else f"/static/{path.name}"
                self._files[route] = path.read_bytes(), _TYPES[path.suffix]
        self.version = hashlib.sha256(b"".join(body for body, _ in self._files.values())).hexdigest()[:16]

    def routes(self) -> list[web.RouteDef]:
        return [web.get(path, self._serve) for path in self._files]

    async def _serve(self, request: web.Request) -> web.Response:
        body, content_type = self._files[request.path]
        return web.Response(body=body, content_type=content_type, charset="utf-8")

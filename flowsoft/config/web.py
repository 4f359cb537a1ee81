"""The [web] table: the dashboard and the HTTP API."""

from flowsoft.config.fields import Section


class WebSettings(Section):
    listen: str = "127.0.0.1:8080"

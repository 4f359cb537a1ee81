"""OPC UA node ids as users write them (Part 6, 5.3.1.10), without needing an OPC UA stack."""

import base64
import re
import uuid
from typing import NamedTuple
from urllib.parse import unquote

from flowsoft.errors import InputError
from flowsoft.wording import quoted

_STANDARD_NAMESPACE = "http://opcfoundation.org/UA/"
_FORM = re.compile(
    r"(?:ns=(?P<index>[0-9]{1,5});|nsu=(?P<uri>[^;]+);)?(?P<kind>[isgb])=(?P<identifier>.+)", re.DOTALL
)


class NodeAddress(NamedTuple):
    namespace: int | str  # an index, or a URI that each session resolves anew
    kind: str  # i, s, g or b
    identifier: str

    def __str__(self) -> str:
        if isinstance(self.namespace, str):
            prefix = f"nsu={self.namespace.replace('%', '%25').replace(';', '%3B')};"
        else:
            prefix = f"ns={self.namespace};" if self.namespace else ""
        return f"{prefix}{self.kind}={self.identifier}"


def parse_node_id(text: str) -> NodeAddress:
    """Spellings of one id come out equal, except `ns=` against `nsu=`, which only the server can tell."""
    match = _FORM.fullmatch(text.strip())
    if match is None or int(match["index"] or 0) > 0xFFFF:
        raise InputError(
            f'{quoted(text)} is not a node id. Write one such as "ns=2;s=PI101.PV" or "nsu=urn:dcs;i=1043"; '
            "`flowsoft browse` lists them."
        )
    namespace: int | str = unquote(match["uri"]) if match["uri"] else int(match["index"] or 0)
    try:
        identifier = _canonical(match["kind"], match["identifier"])
    except ValueError:
        wanted = {"i": "a whole number below 2^32", "g": "a GUID", "b": "base64"}[match["kind"]]
        raise InputError(
            f"{quoted(text)} is not a node id: {match['kind']}= needs {wanted}. Write s= for a name."
        ) from None
    return NodeAddress(0 if namespace == _STANDARD_NAMESPACE else namespace, match["kind"], identifier)


def _canonical(kind: str, identifier: str) -> str:
    if kind == "i":
        if not (identifier.isascii() and identifier.isdigit() and int(identifier) < 2**32):
            raise ValueError(identifier)
        return str(int(identifier))
    if kind == "g":
        return str(uuid.UUID(identifier))
    if kind == "b":
        return base64.b64encode(base64.b64decode(identifier, validate=True)).decode()
    return identifier

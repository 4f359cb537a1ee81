"""Where a result is to go, whether it may go there, and in which type."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from asyncua import ua

from flowsoft.config.config import Config
from flowsoft.config.nodeid import NodeAddress, parse_node_id
from flowsoft.plant.outputs import CONNECTED, HEARTBEAT, Output
from flowsoft.ua.codes import BOOLEAN, DOUBLE, FLOAT, INT32, STRING, UINT32, Ids, status_name
from flowsoft.ua.source.codec import NUMBER_FORMATS
from flowsoft.ua.source.session import ClientSession, good_value
from flowsoft.ua.stack.binary import encode

_INTEGER_RANGES = {
    kind: (np.iinfo(NUMBER_FORMATS[kind]).min, np.iinfo(NUMBER_FORMATS[kind]).max)
    for kind in range(Ids.SByte, Ids.UInt64 + 1)
}
_LARGEST_FLOAT = float(np.finfo(np.float32).max)
# For a tag of an abstract type that has no value yet.
_ABSTRACT_TYPES = {Ids.Number: DOUBLE, Ids.Integer: INT32, Ids.UInteger: UINT32, Ids.Enumeration: INT32}


@dataclass(frozen=True, eq=False)
class Target:
    asset: int  # its index in the frame
    output: Output
    tag: str
    key: str  # the setting that asks for it
    heartbeat: str | None = None  # the tag that vouches for it; None if all of the service's do

    @property
    def result(self) -> tuple[int | None, str]:
        return None if self.output in (HEARTBEAT, CONNECTED) else self.asset, self.output.tag


class Slot(NamedTuple):
    """A target as one session has it."""

    node: bytes
    variant_type: int


class Uses:
    """What the whole file, in whichever area, does with each tag."""

    def __init__(self, config: Config, session: ClientSession) -> None:
        self._session = session
        self._pairs = [(tag, "input") for tag in inputs_of(config)] + [
            (tag, use)
            for asset in (*config.assets, *config.unselected)
            for use, tag in asset.write_back.items()
        ]
        self._known: tuple[tuple[str, ...] | None, dict[NodeAddress, set[str]]] = None, {}

    def has_another(self, tag: str, output: Output) -> bool:
        if self._known[0] != (namespaces := self._session.namespaces):
            self._known = namespaces, defaultdict(set)
            for each, use in self._pairs:
                self._known[1][_caseless(identity(namespaces, each))].add(use)
        return bool(self._known[1][_caseless(identity(namespaces, tag))] - {output.tag})


def inputs_of(config: Config) -> frozenset[str]:
    """The source's heartbeat counts too: if we wrote it, it would prove nothing."""
    heartbeat = config.live_source().heartbeat
    return config.input_tags | {heartbeat} if heartbeat else config.input_tags


def natural_type(output: Output) -> int:
    return {"number": DOUBLE, "boolean": BOOLEAN, "state": INT32, "text": STRING}[output.kind]


def convert(output: Output, value: float | str, variant_type: int) -> float | str:
    """The value as the tag holds it. OverflowError if it does not fit: only the heartbeat may wrap."""
    if isinstance(value, str):
        return value
    if variant_type == STRING:
        return output.states[int(value)]
    if output is HEARTBEAT:
        largest = {BOOLEAN: 1, FLOAT: 2**24 - 1, DOUBLE: 2**53 - 1}.get(variant_type)
        return int(value) % ((largest or _INTEGER_RANGES[variant_type][1]) + 1)
    if variant_type in _INTEGER_RANGES:
        low, high = _INTEGER_RANGES[variant_type]
        if not low <= (whole := round(value)) <= high:
            raise OverflowError
        return whole
    if math.isinf(value) or (variant_type == FLOAT and abs(value) > _LARGEST_FLOAT):
        raise OverflowError
    return value


async def inspect(
    session: ClientSession, targets: Sequence[Target], every: Sequence[Target], inputs: frozenset[str]
) -> tuple[dict[Target, Slot], dict[Target, str]]:
    """The slots of those `targets` that may be written, and why not for the others. It writes nothing."""
    await session.refresh_namespaces()
    nodes = {target: node for target in targets if (node := session.resolve(target.tag)) is not None}
    data_types = await session.read(list(nodes.values()), ua.AttributeIds.DataType)
    values = await session.read(list(nodes.values()))
    # A tag may have come into being, with its namespace, a moment ago.
    await session.refresh_namespaces()
    forbidden = _identities(session.namespaces, inputs)
    results = defaultdict(set)
    for target in every:
        results[identity(session.namespaces, target.tag)].add(target.result)
    slots = {}
    unresolved = [target for target in targets if target not in nodes]
    problems = dict.fromkeys(unresolved, "is in a namespace that the source lacks")
    for (target, node), data_type, value in zip(nodes.items(), data_types, values, strict=True):
        address = identity(session.namespaces, target.tag)
        variant_type = variant_type_of(target.output, data_type, value)
        if same := forbidden.get(_caseless(address)):
            problems[target] = f"is the same tag as the input {same}. Choose another tag"
        elif len(results[address]) > 1:
            problems[target] = "is the target of another result too. Give each result its own tag"
        elif good_value(data_type) is None:
            status = status_name(data_type.StatusCode.value if data_type.StatusCode else 0)
            problems[target] = f"is not a tag of the source ({status}). Check the id with `flowsoft browse`"
        elif value.Value.is_array or not holds(variant_type, target.output):
            found = "an array" if value.Value.is_array else f"of type {ua.VariantType(variant_type).name}"
            wanted = "String" if target.output.kind == "text" else "numeric"
            problems[target] = f"is {found}, which cannot hold {target.output.tag}. Choose a {wanted} tag"
        else:
            slots[target] = Slot(encode(node), variant_type)
    return slots, problems


@lru_cache(maxsize=1)
def _identities(namespaces: tuple[str, ...], tags: frozenset[str]) -> dict[NodeAddress, str]:
    # Some servers take a name in any letter case, so that alone does not make a tag another than an input.
    return {_caseless(identity(namespaces, tag)): tag for tag in tags}


def identity(namespaces: tuple[str, ...], tag: str) -> NodeAddress:
    """The same for `ns=` and `nsu=`."""
    address = parse_node_id(tag)
    if isinstance(address.namespace, int) and 0 < address.namespace < len(namespaces):
        return address._replace(namespace=namespaces[address.namespace] or address.namespace)
    return address


def pinned(namespaces: tuple[str, ...], tag: str) -> str:
    """An id that outlasts a renumbering. Index 1 never moves, and has two names in a redundant pair."""
    address = identity(namespaces, tag)
    return str(address._replace(namespace=1) if address.namespace in namespaces[1:2] else address)


def _caseless(address: NodeAddress) -> NodeAddress:
    return address._replace(identifier=address.identifier.casefold()) if address.kind == "s" else address


def variant_type_of(output: Output, data_type: ua.DataValue, value: ua.DataValue) -> int:
    declared = good_value(data_type)
    standard = declared.Identifier if isinstance(declared, ua.NodeId) and declared.NamespaceIndex == 0 else 0
    if standard in range(Ids.Boolean, Ids.LocalizedText + 1):  # the concrete built-in types
        return int(standard)
    return int(value.Value.VariantType.value) or _ABSTRACT_TYPES.get(standard) or natural_type(output)


def holds(variant_type: int, output: Output) -> bool:
    if variant_type == STRING:
        return output.kind in ("text", "state")
    if variant_type == BOOLEAN:
        return output.kind == "boolean" or output is HEARTBEAT
    return variant_type in NUMBER_FORMATS and output.kind != "text"

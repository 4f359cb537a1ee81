"""What a node is, and its attributes as encoded Variants."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple

from asyncua import ua

from flowsoft.alarms.events import ConditionKey
from flowsoft.ua.codes import Ids, Status, StatusError
from flowsoft.ua.server.encoding import NULL_VARIANT
from flowsoft.ua.stack.binary import encode

NAMESPACE, NAMESPACE_URI = 2, "urn:flowsoft"
Id = int | str  # a number in namespace 0, or a string in ours
NO_NODE = 0
ROOT = "Flowsoft"
Attribute, NodeClass = ua.AttributeIds, ua.NodeClass
Content = bytes | Callable[[], bytes]  # a function where it changes between reloads

_BUILT_IN = {Ids.UtcTime: Ids.DateTime, Ids.Duration: Ids.Double}


def node_id(id: Id) -> Any:
    return ua.NodeId(id, NAMESPACE if isinstance(id, str) else 0)


def id_of(asked: Any) -> Id:
    """-1 for a NodeId of a form that no node of ours has."""
    identifier: Id = asked.Identifier
    is_ours = (asked.NamespaceIndex, type(identifier)) in ((0, int), (NAMESPACE, str))
    return identifier if is_ours else -1


@lru_cache(maxsize=4096, typed=True)
def variant(data_type: int, value: Any) -> bytes:
    """None is null and a tuple is an array. A LocalizedText is given as a string, and a NodeId as an Id."""
    if value is None:
        return NULL_VARIANT
    wrappers = {Ids.LocalizedText: ua.LocalizedText, Ids.NodeId: node_id, Ids.StatusCode: ua.StatusCode}
    wrap = wrappers.get(data_type, lambda plain: plain)
    wrapped = [wrap(each) for each in value] if isinstance(value, tuple) else wrap(value)
    return encode(ua.Variant(wrapped, ua.VariantType(_BUILT_IN.get(data_type, data_type))))


def structure(value: Any) -> bytes:
    return encode(ua.Variant(value, ua.VariantType.ExtensionObject))


class Reference(NamedTuple):
    type: int
    target: Id
    is_forward: bool = True


_COMMON: dict[int, Content] = {
    Attribute.Description: variant(Ids.LocalizedText, ""),
    Attribute.WriteMask: variant(Ids.UInt32, 0),
    Attribute.UserWriteMask: variant(Ids.UInt32, 0),
}
_DEFAULTS: dict[int, dict[int, Content]] = {
    NodeClass.Object: {**_COMMON, Attribute.EventNotifier: variant(Ids.Byte, 0)},
    NodeClass.Method: {
        **_COMMON,
        Attribute.Executable: variant(Ids.Boolean, True),
        Attribute.UserExecutable: variant(Ids.Boolean, True),
    },
    NodeClass.Variable: {
        **_COMMON,
        Attribute.ValueRank: variant(Ids.Int32, ua.ValueRank.Scalar.value),
        Attribute.ArrayDimensions: NULL_VARIANT,
        Attribute.AccessLevel: variant(Ids.Byte, ua.AccessLevel.CurrentRead.mask),
        Attribute.UserAccessLevel: variant(Ids.Byte, ua.AccessLevel.CurrentRead.mask),
        Attribute.MinimumSamplingInterval: variant(Ids.Double, 1000.0),
        Attribute.Historizing: variant(Ids.Boolean, False),
    },
}
NOTIFIES = variant(Ids.Byte, 1)  # as an EventNotifier


@dataclass(slots=True)
class Node:
    id: Id
    name: str
    node_class: int
    type: int = NO_NODE
    attributes: dict[int, Content] = field(default_factory=dict)
    references: list[Reference] = field(default_factory=list)
    namespace: int = 0  # of the browse name
    members: Mapping[str, Sequence[Reference]] = field(default_factory=dict)  # many more, by target name
    valve: str | None = None  # where the node takes a valve's methods
    condition: ConditionKey | None = None  # where it takes a condition's

    def content(self, attribute: int) -> Content:
        """Any attribute but the Value of a tag."""
        found = self.attributes.get(attribute) or _DEFAULTS.get(self.node_class, _COMMON).get(attribute)
        if found:
            return found
        match attribute:
            case Attribute.NodeId:
                return variant(Ids.NodeId, self.id)
            case Attribute.NodeClass:
                return variant(Ids.Int32, int(self.node_class))
            case Attribute.BrowseName:
                return encode(ua.Variant(ua.QualifiedName(self.name, self.namespace)))
            case Attribute.DisplayName:
                return variant(Ids.LocalizedText, self.name)
        raise StatusError(Status.BadAttributeIdInvalid)

    def read(self, attribute: int) -> bytes:
        content = self.content(attribute)
        return content if isinstance(content, bytes) else content()

    def child(self, name: str, node_class: int, type: int = NO_NODE, namespace: int = 0) -> "Node":
        """A component or property that refers back to this node. Its id is ours with its name added."""
        link = Ids.HasProperty if type == Ids.PropertyType else Ids.HasComponent
        prefix = self.id if self.valve is None else self.valve
        back = Reference(link, self.id, is_forward=False)
        return Node(f"{prefix}.{name}", name, node_class, type, {}, [back], namespace)

    def variable(self, name: str, data_type: int, value: Content, type: int = Ids.PropertyType) -> "Node":
        node = self.child(name, NodeClass.Variable, type)
        node.attributes = {Attribute.DataType: variant(Ids.NodeId, data_type), Attribute.Value: value}
        return node

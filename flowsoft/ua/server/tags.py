"""The nodes of a published tag: an analog or multi-state item with its properties (Part 8)."""

from functools import cache

from asyncua import ua

from flowsoft.plant.asset import Asset
from flowsoft.plant.outputs import Output
from flowsoft.ua.codes import Ids
from flowsoft.ua.server.nodes import NAMESPACE, Attribute, Node, NodeClass, structure, variant
from flowsoft.ua.units import engineering_units

_TYPES = {
    "number": (Ids.Double, Ids.AnalogItemType),
    "boolean": (Ids.Boolean, Ids.BaseDataVariableType),
    "state": (Ids.UInt32, Ids.MultiStateDiscreteType),
    "text": (Ids.String, Ids.BaseDataVariableType),
}
_ACCESS = variant(Ids.Byte, ua.AccessLevel.CurrentRead.mask | ua.AccessLevel.HistoryRead.mask)
_WITH_HISTORY = {
    Attribute.AccessLevel: _ACCESS,
    Attribute.UserAccessLevel: _ACCESS,
    Attribute.Historizing: variant(Ids.Boolean, True),
}


@cache
def _engineering_units(unit: str) -> bytes:
    return structure(engineering_units(unit))


def tag_node(parent: Node, name: str, meaning: str, types: tuple[int, int], cycle: float) -> Node:
    """`types` are the DataType and the VariableType."""
    node = parent.child(name, NodeClass.Variable, types[1], NAMESPACE)
    node.attributes = {
        Attribute.Description: variant(Ids.LocalizedText, meaning),
        Attribute.DataType: variant(Ids.NodeId, types[0]),
        Attribute.MinimumSamplingInterval: variant(Ids.Double, cycle * 1000),
    }
    return node


def output_node(parent: Node, output: Output, cycle: float) -> Node:
    node = tag_node(parent, output.tag, output.meaning, _TYPES[output.kind], cycle)
    node.attributes |= _WITH_HISTORY
    return node


def property_names(output: Output) -> tuple[str, ...]:
    return {"number": ("EURange", "EngineeringUnits"), "state": ("EnumStrings",)}.get(output.kind, ())


def property_node(tag: Node, name: str, output: Output, asset: Asset) -> Node:
    if name == "EURange":
        return tag.variable(name, Ids.Range, structure(ua.Range(*output.scale(asset))))
    if name == "EngineeringUnits":
        return tag.variable(name, Ids.EUInformation, _engineering_units(output.unit(asset)))
    node = tag.variable(name, Ids.LocalizedText, variant(Ids.LocalizedText, output.states))
    node.attributes[Attribute.ValueRank] = variant(Ids.Int32, 1)
    node.attributes[Attribute.ArrayDimensions] = variant(Ids.UInt32, (len(output.states),))
    return node

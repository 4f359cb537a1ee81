"""Making the result tags on a source that allows AddNodes. Running it again changes nothing."""

from collections.abc import Sequence
from typing import NamedTuple

from asyncua import ua

from flowsoft.catalogue import outputs_of
from flowsoft.errors import FlowsoftError
from flowsoft.plant.asset import Asset
from flowsoft.plant.outputs import CONNECTED, HEARTBEAT, QUALITY, Output
from flowsoft.ua.certificates import PRODUCT_URI
from flowsoft.ua.codes import Status, status_name
from flowsoft.ua.source.session import ClientSession, ListService, good_value, standard_node
from flowsoft.ua.stack.binary import array, encode
from flowsoft.ua.units import engineering_units
from flowsoft.ua.writeback.targets import Target, natural_type

KEY = "source.create_under"
_ROOT = "Flowsoft"  # also starts every id, so that none is that of one of the plant's own tags
_READ_AND_WRITE = 3
_ID_NOT_OURS_TO_CHOOSE = (Status.BadNodeIdRejected, Status.BadNodeIdInvalid, Status.BadBrowseNameDuplicated)


class CreationRefused(FlowsoftError):
    def __init__(self, what: str, status: int) -> None:
        super().__init__(
            f"{KEY}: the source refuses to create {what} ({status_name(status)}). Connect as a user who "
            "may add nodes. Or remove create_under, and use write_back with tags made in its own tools."
        )


class _Wanted(NamedTuple):
    parent: ua.NodeId
    name: str
    identifier: str
    attributes: ua.ObjectAttributes | ua.VariableAttributes
    is_property: bool = False


async def _find_parent(session: ClientSession, under: str) -> ua.NodeId:
    if (parent := await session.find(under)) is None:
        raise FlowsoftError(
            f'{KEY}: the source has no node {under}. Name a folder, such as "i=85" for Objects.'
        )
    return parent


async def check_creation(session: ClientSession, under: str) -> None:
    """Raises what can be known without adding a node: an empty request shows whether the service is open."""
    await _find_parent(session, under)
    try:
        await session.request("AddNodes", array([]))
    except ua.UaStatusCodeError as error:
        if error.code != Status.BadNothingToDo:
            raise CreationRefused("nodes", error.code) from None


async def create_tags(
    session: ClientSession, under: str, assets: Sequence[Asset], by_area: bool
) -> list[Target]:
    """`by_area` gives each area its own heartbeat, for instances that share one source."""
    parent = await _find_parent(session, under)
    # AddNodes cannot make a namespace. Index 1 is the server's own.
    if PRODUCT_URI in session.namespaces:
        creator = _NodeCreator(session, session.namespaces.index(PRODUCT_URI))
    else:
        creator = _NodeCreator(session, parent.NamespaceIndex or 1)
    (root,) = await creator.ensure([_folder(parent, _ROOT, _ROOT)])
    names = list(dict.fromkeys(asset.area for asset in assets))
    made = await creator.ensure([_folder(root, name, f"{_ROOT}/{name}") for name in names])
    areas = dict(zip(names, made, strict=True))
    folders = await creator.ensure(
        [_folder(areas[asset.area], asset.name, f"{_ROOT}.{asset.name}") for asset in assets]
    )

    wanted = [
        (index, output, _variable(folder, f"{_ROOT}.{asset.name}", output))
        for index, (asset, folder) in enumerate(zip(assets, folders, strict=True))
        for output in (*outputs_of(asset), QUALITY)
    ]
    homes = {f"{_ROOT}/{name}": node for name, node in areas.items()} if by_area else {_ROOT: root}
    wanted += [
        (0, sign, _variable(home, prefix, sign))
        for prefix, home in homes.items()
        for sign in (HEARTBEAT, CONNECTED)
    ]
    nodes = await creator.ensure([each for _, _, each in wanted])
    units = [
        (_unit_property(node, each.identifier), unit)
        for node, (index, output, each) in zip(nodes, wanted, strict=True)
        if assets and (unit := output.unit(assets[index]))
    ]
    await creator.label(units)
    tags = {each.identifier: session.spell(node) for node, (_, _, each) in zip(nodes, wanted, strict=True)}
    heartbeats = {
        name: tags[f"{_ROOT}/{name}.Heartbeat" if by_area else f"{_ROOT}.Heartbeat"] for name in names
    }
    return [
        Target(index, output, tags[each.identifier], KEY, heartbeats[assets[index].area])
        for index, output, each in wanted
    ]


class _NodeCreator:
    def __init__(self, session: ClientSession, namespace: int) -> None:
        self._session, self._namespace = session, namespace

    async def ensure(self, wanted: Sequence[_Wanted]) -> list[ua.NodeId]:
        """The node of each, made now or earlier."""
        nodes = [ua.NodeId(each.identifier, self._namespace) for each in wanted]
        classes = await self._session.read(nodes, ua.AttributeIds.NodeClass)
        absent = [at for at, found in enumerate(classes) if good_value(found) is None]
        unnamed = []
        results = await self._add([(wanted[at], nodes[at]) for at in absent])
        for at, result in zip(absent, results, strict=True):
            if result.StatusCode.value in _ID_NOT_OURS_TO_CHOOSE:
                unnamed.append(at)
            elif result.StatusCode.value != Status.BadNodeIdExists:
                nodes[at] = _added(wanted[at], result)

        # Where the server assigns the ids, only their names tell the nodes of an earlier run.
        parents = list(dict.fromkeys(wanted[at].parent for at in unnamed))
        earlier = {
            (parent, child.BrowseName.Name): self._session.local(child.NodeId)
            for parent, children in zip(parents, await self._session.children(parents), strict=True)
            for child in children
        }
        for at in unnamed:
            nodes[at] = earlier.get((wanted[at].parent, wanted[at].name))
        new = [at for at in unnamed if nodes[at] is None]
        for at, result in zip(new, await self._add([(wanted[at], ua.NodeId()) for at in new]), strict=True):
            nodes[at] = _added(wanted[at], result)
        return nodes

    async def label(self, units: Sequence[tuple[_Wanted, str]]) -> None:
        """Written each time, since a valve's unit may have changed since its tags were made."""
        nodes = await self.ensure([each for each, _ in units])
        values = [ua.DataValue(ua.Variant(engineering_units(unit)), StatusCode=None) for _, unit in units]
        pairs = zip(nodes, values, strict=True)
        writes = [ua.WriteValue(node, ua.AttributeIds.Value, Value=value) for node, value in pairs]
        await self._session.write([encode(write) for write in writes])

    async def _add(self, pairs: Sequence[tuple[_Wanted, ua.NodeId]]) -> list[ua.AddNodesResult]:
        items = [encode(self._item(each, node)) for each, node in pairs]
        try:
            return await self._session.call_for(ua.AddNodesResult, ListService.ADD_NODES, b"", items)
        except ua.UaStatusCodeError as error:
            raise CreationRefused(pairs[0][0].identifier, error.code) from None

    def _item(self, wanted: _Wanted, node: ua.NodeId) -> ua.AddNodesItem:
        if wanted.is_property:
            node_class, reference, definition = ua.NodeClass.Variable, "HasProperty", "PropertyType"
        elif isinstance(wanted.attributes, ua.VariableAttributes):
            node_class, reference, definition = ua.NodeClass.Variable, "HasComponent", "BaseDataVariableType"
        else:
            node_class, reference, definition = ua.NodeClass.Object, "Organizes", "FolderType"
        return ua.AddNodesItem(
            ParentNodeId=wanted.parent,
            ReferenceTypeId=standard_node(reference),
            RequestedNewNodeId=node,
            BrowseName=ua.QualifiedName(wanted.name, 0 if wanted.is_property else self._namespace),
            NodeClass=node_class,
            NodeAttributes=wanted.attributes,
            TypeDefinition=standard_node(definition),
        )


def _added(wanted: _Wanted, result: ua.AddNodesResult) -> ua.NodeId:
    if not result.StatusCode.is_good():
        raise CreationRefused(wanted.identifier, result.StatusCode.value)
    return result.AddedNodeId


def _folder(parent: ua.NodeId, name: str, identifier: str) -> _Wanted:
    return _Wanted(parent, name, identifier, ua.ObjectAttributes(DisplayName=ua.LocalizedText(name)))


def _variable(parent: ua.NodeId, prefix: str, output: Output) -> _Wanted:
    states = "".join(f", {number} {word}" for number, word in enumerate(output.states))
    attributes = _writable(output.tag, ua.NodeId(natural_type(output)), output.meaning + states)
    return _Wanted(parent, output.tag, f"{prefix}.{output.tag}", attributes)


def _unit_property(parent: ua.NodeId, prefix: str) -> _Wanted:
    attributes = _writable("EngineeringUnits", standard_node("EUInformation"), "")
    return _Wanted(parent, "EngineeringUnits", f"{prefix}.EngineeringUnits", attributes, is_property=True)


def _writable(name: str, data_type: ua.NodeId, description: str) -> ua.VariableAttributes:
    return ua.VariableAttributes(
        DisplayName=ua.LocalizedText(name),
        Description=ua.LocalizedText(description),
        DataType=data_type,
        ValueRank=ua.ValueRank.Scalar,
        ArrayDimensions=[],  # the `opcua` package never answers a request that has null here
        AccessLevel=_READ_AND_WRITE,
        UserAccessLevel=_READ_AND_WRITE,
    )

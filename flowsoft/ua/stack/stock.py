"""What we take from asyncua's stock server."""

from types import SimpleNamespace

from asyncua import Server, ua


def standard_node_set() -> tuple[list[ua.AddNodesItem], list[ua.AddReferencesItem]]:
    """Namespace 0, in a tenth of the time that the stock server takes to load it."""
    from asyncua.server.standard_address_space import standard_address_space_services as services

    nodes: list[ua.AddNodesItem] = []
    references: list[ua.AddReferencesItem] = []
    collector = SimpleNamespace(add_nodes=nodes.extend, add_references=references.extend)
    services.create_standard_address_space_Services(collector)
    return nodes, references


def listening_port(server: Server) -> int:
    return int(server.bserver.port)

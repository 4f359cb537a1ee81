"""What an analog item has beside its value, for a `Dcs`."""

from asyncua import ua

SEMANTICS_CHANGED = 0x4000
LOW_LIMIT, HIGH_LIMIT = 0x0500, 0x0600  # with the bit that says that a status has such flags


def unit(text="", code=""):
    return ua.EUInformation(
        UnitId=int.from_bytes(code.encode(), "big") or -1, DisplayName=ua.LocalizedText(text)
    )


async def describe(dcs, name, **properties):
    """Such as EngineeringUnits=unit("kPa"), EURange=ua.Range(0, 10)."""
    node = dcs.server.get_node(dcs.node_id(name))
    for key, value in properties.items():
        await node.add_property(dcs.node_id(f"{name}.{key}"), f"0:{key}", value)


async def change_unit(dcs, name, text, value, announce=True):
    await dcs.set(f"{name}.EngineeringUnits", unit(text))
    await dcs.set(name, value, SEMANTICS_CHANGED if announce else "Good")

"""Units as OPC UA names them (Part 8, 5.6.3)."""

from asyncua import ua

_CEFACT = "http://www.opcfoundation.org/UA/units/un/cefact"
UNLISTED_UNIT = -1  # the id of a unit that is only named
# UN/CEFACT Recommendation 20. Standard cubic feet and ANR litres have no code, and go by name alone.
_CODES = {
    "m3/h": "MQH",
    "L/min": "L2",
    "L/s": "G51",
    "gpm": "G2",
    "Nm3/h": "Q40",
    "Sm3/h": "Q38",
    "kg/h": "E93",
    "kg/s": "KGS",
    "t/h": "E18",
    "lb/h": "4U",
    "m3": "MTQ",
    "L": "LTR",
    "gal": "GLL",
    "Nm3": "NM3",
    "Sm3": "SM3",
    "kg": "KGM",
    "t": "TNE",
    "lb": "LBR",
    "kPa": "KPA",
    "%": "P1",
    "": "C62",
}


def engineering_units(name: str) -> ua.EUInformation:
    """An empty name is a plain number."""
    code = _CODES.get(name)
    return ua.EUInformation(
        NamespaceUri=_CEFACT,
        UnitId=int.from_bytes(code.encode("ascii"), "big") if code else UNLISTED_UNIT,
        DisplayName=ua.LocalizedText(name),
        Description=ua.LocalizedText(name or "dimensionless"),
    )

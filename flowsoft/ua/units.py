"""Units as OPC UA names them (Part 8, 5.6.3)."""

from asyncua import ua

from flowsoft.plant.stated_units import is_unit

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
    # Of inputs alone.
    "Pa": "PAL",
    "MPa": "MPA",
    "bar": "BAR",
    "mbar": "MBR",
    "psi": "PS",
    "kgf/cm2": "E42",
    "mmH2O": "HP",
    "mmHg": "HN",
    "inH2O": "F78",
    "degC": "CEL",
    "degF": "FAH",
    "K": "KEL",
    "kg/m3": "KMQ",
    "mm": "MMT",
    "cm": "CMT",
    "m": "MTR",
}
_IDS = {name: int.from_bytes(code.encode("ascii"), "big") for name, code in _CODES.items()}
_NAMES = {number: name for name, number in _IDS.items()}


def engineering_units(name: str) -> ua.EUInformation:
    """An empty name is a plain number."""
    return ua.EUInformation(
        NamespaceUri=_CEFACT,
        UnitId=_IDS.get(name, UNLISTED_UNIT),
        DisplayName=ua.LocalizedText(name),
        Description=ua.LocalizedText(name or "dimensionless"),
    )


def unit_name(stated: object) -> str:
    """From an EngineeringUnits property. Its text outranks its id, which cannot say gauge or absolute."""
    if isinstance(stated, ua.EUInformation):
        text = unit_name(stated.DisplayName)
        is_listed = stated.NamespaceUri in (_CEFACT, None, "") and not is_unit(text)
        return (is_listed and _NAMES.get(stated.UnitId)) or text
    if isinstance(stated, ua.LocalizedText):
        stated = stated.Text
    return stated.strip() if isinstance(stated, str) else ""

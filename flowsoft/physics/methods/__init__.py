"""The flow equations. A method is one module, and one entry here."""

from flowsoft.physics.methods import fci, iec, pneumatic, solenoid

METHODS = {
    "iec": iec.METHOD,
    "fci": fci.METHOD,
    "iso6358": pneumatic.ISO_6358,
    "nfpa": pneumatic.NFPA,
    "solenoid": solenoid.METHOD,
}

"""OPC UA's status codes (Part 4, 7.39) as states of a reading, for the source and for histories alike."""

import numpy as np
from numpy.typing import NDArray

from flowsoft.physics.arrays import Codes
from flowsoft.plant.inputs import SignalState

SEMANTICS_CHANGED = 0x4000
_LIMIT_BITS = 0x0300

# Those that say more than their severity does.
STATUSES = {
    "GoodClamped": (0x00300000, SignalState.AT_LIMIT),
    "GoodLocalOverride": (0x00960000, SignalState.OVERRIDDEN),
    "UncertainNoCommunicationLastUsableValue": (0x408F0000, SignalState.LAST_VALUE),
    "UncertainLastUsableValue": (0x40900000, SignalState.LAST_VALUE),
    "UncertainSubstituteValue": (0x40910000, SignalState.SUBSTITUTE),
    "UncertainInitialValue": (0x40920000, SignalState.INITIAL_VALUE),
    "UncertainSensorNotAccurate": (0x40930000, SignalState.NOT_ACCURATE),
    "UncertainEngineeringUnitsExceeded": (0x40940000, SignalState.RANGE_EXCEEDED),
    "UncertainOverRange": (0x40F20000, SignalState.RANGE_EXCEEDED),
    "UncertainUnderRange": (0x40F30000, SignalState.RANGE_EXCEEDED),
    "UncertainTransducerInManual": (0x42080000, SignalState.SUBSTITUTE),
    "UncertainSimulatedValue": (0x42090000, SignalState.SUBSTITUTE),
    "UncertainSensorCalibration": (0x420A0000, SignalState.NOT_ACCURATE),
    "BadCommunicationError": (0x80050000, SignalState.NO_COMMUNICATION),
    "BadServerNotConnected": (0x800D0000, SignalState.NO_COMMUNICATION),
    "BadUserAccessDenied": (0x801F0000, SignalState.MISSING),
    "BadNoCommunication": (0x80310000, SignalState.NO_COMMUNICATION),
    "BadWaitingForInitialData": (0x80320000, SignalState.WAITING),
    "BadNodeIdInvalid": (0x80330000, SignalState.MISSING),
    "BadNodeIdUnknown": (0x80340000, SignalState.MISSING),
    "BadAttributeIdInvalid": (0x80350000, SignalState.MISSING),
    "BadNotReadable": (0x803A0000, SignalState.MISSING),
    "BadOutOfRange": (0x803C0000, SignalState.OUT_OF_RANGE),
    "BadConfigurationError": (0x80890000, SignalState.CONFIGURATION_ERROR),
    "BadNotConnected": (0x808A0000, SignalState.NOT_CONNECTED),
    "BadDeviceFailure": (0x808B0000, SignalState.DEVICE_FAILURE),
    "BadSensorFailure": (0x808C0000, SignalState.SENSOR_FAILURE),
    "BadOutOfService": (0x808D0000, SignalState.OUT_OF_SERVICE),
}

# By a status's upper half. Its top two bits are Good, Uncertain, Bad, and a fourth that counts as Bad.
_STATES = np.repeat(np.array([0, 1, 2, 2], np.uint8), 1 << 14)
_STATES[[code >> 16 for code, _ in STATUSES.values()]] = [state for _, state in STATUSES.values()]


def states_of(statuses: NDArray[np.uint32]) -> Codes:
    states: Codes = _STATES[statuses >> 16]
    states[(states == SignalState.GOOD) & (statuses & _LIMIT_BITS != 0)] = SignalState.AT_LIMIT
    return states

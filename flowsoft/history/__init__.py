"""Plant history: reading exports, replaying them through the engine, calibration and reports."""

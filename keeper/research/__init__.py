"""Back-tests and calibration, on recordings or on a store."""

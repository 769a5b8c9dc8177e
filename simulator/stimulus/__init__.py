"""An emulated RF generator and emulated turntables, which steer the simulated scene."""

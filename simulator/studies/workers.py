from daq.workers import Workers

__all__ = ["Workers"]

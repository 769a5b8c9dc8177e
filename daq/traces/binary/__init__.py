"""Readers of the binary formats of oscilloscopes and laboratory programs. Each imports its library late."""

"""A health check of a bench's physics, instruments and cells."""

from rydaq.doctor.display import print_findings
from rydaq.doctor.examination import Examination

__all__ = ["Examination", "print_findings"]

"""What would go wrong if a worker were started with these settings. It changes nothing."""

from stream_kde.worker.check.cluster import check
from stream_kde.worker.check.report import Report

__all__ = ["Report", "check"]

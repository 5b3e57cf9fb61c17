"""Settings: flags, then STREAM_KDE_* variables, then a TOML file, then the defaults."""

from stream_kde.settings.model import Settings
from stream_kde.settings.sources import load

__all__ = ["Settings", "load"]

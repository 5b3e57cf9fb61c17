"""Options that several commands share. They default to None, so that variables and the settings file get their turn."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from stream_kde import logs

if TYPE_CHECKING:
    from stream_kde.settings import Settings

Broker = Annotated[
    str | None,
    typer.Option(metavar="HOST:PORT", help="Kafka's address; commas separate several.", show_default="127.0.0.1:9092"),
]
Prefix = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="The start of the topics' names, and the consumer group.", show_default="kde"),
]
Config = Annotated[Path | None, typer.Option(metavar="FILE", help="A TOML settings file.", show_default=False)]


def load_settings(config: Path | None, **flags: Any) -> "Settings":
    """The settings in force, with logging set up as they say."""
    from stream_kde.settings import load

    settings = load(config, **flags)
    logs.configure(settings.log_format, settings.log_level)
    return settings

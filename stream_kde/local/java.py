"""Find Java, and have Maven resolve Apache Kafka's jars once into the user's cache."""

import fcntl
import hashlib
import logging
import os
import re
import shutil
import subprocess
import tempfile
from importlib import resources
from pathlib import Path

from stream_kde.errors import UserError
from stream_kde.local.processes import Child

OLDEST_JAVA = 17
_INSTALL_JAVA = "Debian or Ubuntu: apt-get install default-jre-headless maven; macOS: brew install openjdk maven"
_COPY_JARS = "org.apache.maven.plugins:maven-dependency-plugin:3.8.1:copy-dependencies"

log = logging.getLogger(__name__)


class MissingToolError(UserError):
    """Java or Maven is absent, or too old."""


def find_java() -> str:
    """The first Java that can run Kafka: JAVA_HOME's, or else the one on the PATH."""
    home = os.environ.get("JAVA_HOME")
    candidates = [shutil.which("java", path=f"{home}/bin") if home else None, shutil.which("java")]
    found = "none was found"
    for java in filter(None, candidates):
        version = _major_version(java)
        if version is not None and version >= OLDEST_JAVA:
            return java
        found = f"{java} does not run" if version is None else f"{java} is Java {version}"
    raise MissingToolError(f"Apache Kafka needs Java {OLDEST_JAVA} or later, and {found}. {_INSTALL_JAVA}")


def kafka_jars() -> Path:
    """The folder of the broker's jars."""
    return jars_of(resources.files("stream_kde.local").joinpath("pom.xml").read_bytes())


def jars_of(pom: bytes) -> Path:
    """The folder of a POM's jars. It appears whole or not at all, however many processes ask at once."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "stream-kde"
    jars = cache / f"kafka-{hashlib.sha256(pom).hexdigest()[:12]}"
    if jars.is_dir():
        return jars
    maven = shutil.which("mvn")
    if maven is None:
        raise MissingToolError(f"Maven (mvn) is needed once, to fetch Apache Kafka. {_INSTALL_JAVA}")
    try:
        cache.mkdir(parents=True, exist_ok=True)
        with (cache / "lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not jars.is_dir():
                _resolve(maven, pom, jars)
    except OSError as error:
        raise UserError(f"cannot keep Kafka in {cache}: {error.strerror}. Set XDG_CACHE_HOME to move it") from None
    return jars


def _major_version(java: str) -> int | None:
    try:
        answer = subprocess.run([java, "-version"], capture_output=True, text=True, errors="replace")
    except OSError:
        return None
    match = re.search(r'version "(?:1\.)?(\d+)', answer.stderr + answer.stdout)
    return int(match[1]) if match else None


def _resolve(maven: str, pom: bytes, jars: Path) -> None:
    log.info("Fetching Apache Kafka with Maven into %s. This happens once.", jars)
    with tempfile.TemporaryDirectory(dir=jars.parent) as name:
        folder = Path(name)
        (folder / "pom.xml").write_bytes(pom)
        options = ["--batch-mode", "--quiet", "-DincludeScope=runtime", f"-DoutputDirectory={folder / 'jars'}"]
        child = Child([maven, "--file", str(folder / "pom.xml"), *options, _COPY_JARS], folder / "maven.log")
        try:
            if child.wait() != 0:
                raise UserError(f"Maven could not fetch Apache Kafka:\n{child.last_lines()}")
        finally:
            child.stop()
        (folder / "jars").rename(jars)

"""The release, and what tells its code from any other."""

import functools
import hashlib
from pathlib import Path

__version__ = "0.3.0"


@functools.cache
def code_version() -> str:
    """The release with a digest of the package's source, as a checkout changes between releases."""
    digest, package = hashlib.sha256(), Path(__file__).parent
    for name in sorted(path.relative_to(package).as_posix() for path in package.rglob("[!.]*.py")):
        digest.update(name.encode() + (package / name).read_bytes().replace(b"\r\n", b"\n"))
    return f"{__version__}+{digest.hexdigest()[:12]}"

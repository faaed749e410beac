"""Fetching the public files of the README's real example, which are not ours to ship."""

import logging
from pathlib import Path

import pooch

from mediencoder.errors import InputError

SOURCE = (
    "https://raw.githubusercontent.com/borenstein-lab/microbiome-metabolome-curated-data/"
    "89a519d8c832008fbc6e650453e83e2f04858d02/data/processed_data/YACHIDA_CRC_2019/"
)
SHA256 = {
    "metadata.tsv": "aca580f5793223e218c627ee2d34fb5953ff1b1debd0ec44c6a5e7362b8ed7e4",
    "mtb.tsv": "b1fa4d0b2160c221d55ade9ba13303b76c52b85601b10f00e23d4effdc293fe2",
}
CREDIT = "Yachida et al. (2019), Nature Medicine 25:968-976, as curated by the Borenstein lab (MIT licence)"


def _download(name: str, folder: Path) -> None:
    url, logger = SOURCE + name, pooch.get_logger()
    level = logger.level
    logger.setLevel(logging.WARNING)
    try:
        pooch.retrieve(url, SHA256[name], name, folder)
    except ValueError as error:
        raise InputError(
            f"What came from {url} doesn't match its checksum, and was not kept. A proxy or a login page may have "
            "answered in its place: try again on another network."
        ) from error
    except OSError as error:
        if error.errno:  # the disk's errors have a number, and the network's, as pooch raises them, have none
            raise
        missing = "".join(f"\n  {SOURCE}{each}" for each in SHA256 if not (folder / each).exists())
        raise InputError(
            f"{name} could not be downloaded ({type(error).__name__}). This machine may be offline. Connect it, or "
            f"download these elsewhere and put them in {folder}. Then run this command again to check them.{missing}"
        ) from error
    finally:
        logger.setLevel(level)


def fetch(folder: Path) -> str:
    """Download the files that `folder` lacks, and check those that it has. No file is ever replaced."""
    for name, digest in SHA256.items():
        if (folder / name).exists() and pooch.file_hash(str(folder / name)) != digest:
            raise InputError(f"{folder / name} is not the published file: its checksum differs. Move or delete it.")
    for name in SHA256:
        if not (folder / name).exists():
            _download(name, folder)
    return f"{folder} holds {' and '.join(SHA256)}, and their checksums match.\nThe data are from {CREDIT}."

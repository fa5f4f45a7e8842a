"""The container of a saved file: a ZIP of one JSON manifest and .npy arrays. No pickle."""

import json
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from gmot._basics import ModelError, replacing, require_memory
from gmot._model import Term
from gmot._storage.encoding import Decoder, Encoder

VERSION = 2
_MANIFEST = "gmot.json"
_PER_MANIFEST_BYTE = 40  # bytes of Python objects


def write_archive(path: Path, content: dict[str, object]) -> None:
    encode = Encoder()
    body = encode(content)
    manifest = {"format": "gmot", "version": VERSION, "objects": encode.objects, "content": body}
    with (
        replacing(path) as draft,
        zipfile.ZipFile(draft, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
    ):
        archive.writestr(_MANIFEST, json.dumps(manifest, allow_nan=False))
        for number, array in enumerate(encode.arrays):
            with archive.open(f"{number}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, (1, 0), allow_pickle=False)


def read_archive(file: BinaryIO, name: str, terms: Sequence[type[Term]]) -> dict[str, Any]:
    with zipfile.ZipFile(file) as archive:
        size = sum(member.file_size for member in archive.infolist())
        needed = 3.0 * size + _PER_MANIFEST_BYTE * archive.getinfo(_MANIFEST).file_size
        require_memory(needed, f"Loading {name}", "Load it on a machine with more memory.")
        manifest = json.loads(archive.read(_MANIFEST))
        if manifest["version"] > VERSION:
            raise ModelError(
                f"{name} has format version {manifest['version']}, and this gmot reads up to "
                f"version {VERSION}. Upgrade gmot."
            )
        decode = Decoder(archive, terms)
        for item in manifest["objects"]:
            decode.objects.append(decode(item))
        return dict(decode(manifest["content"]))

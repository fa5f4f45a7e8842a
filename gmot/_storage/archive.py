"""The container of a saved file: a ZIP of one JSON manifest and .npy arrays. No pickle."""

import json
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from gmot._basics import ModelError, replacing
from gmot._model import Term
from gmot._storage.allowance import Allowance
from gmot._storage.encoding import Decoder, Encoder

VERSION = 3
_MANIFEST = "gmot.json"
# The bytes of memory that loading takes for each unpacked byte of an array, and of the manifest.
_COPIES, _MANIFEST_COPIES = 3, 40
_BOUNDED = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)  # zipfile unpacks others without a limit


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


def read_archive(
    file: BinaryIO, name: str, terms: Sequence[type[Term]], allowance: Allowance
) -> dict[str, Any]:
    with zipfile.ZipFile(file) as archive:
        for member in archive.infolist():
            if member.compress_type not in _BOUNDED:
                raise ValueError(f"{member.filename} is packed by another method than deflate")
            copies = _MANIFEST_COPIES if member.filename == _MANIFEST else _COPIES
            allowance.hold(member.file_size, copies=copies)
        with archive.open(_MANIFEST) as text:  # with no size, read() would unpack past its end
            manifest = json.loads(text.read(archive.getinfo(_MANIFEST).file_size))
        if manifest["version"] > VERSION:
            raise ModelError(
                f"{name} has format version {manifest['version']}, and this gmot reads up to "
                f"version {VERSION}. Upgrade gmot."
            )
        decode = Decoder(archive, terms, allowance)
        for item in manifest["objects"]:
            decode.add_object(*item)
        return dict(decode(manifest["content"]))

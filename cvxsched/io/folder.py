"""Where a study is kept: a folder that belongs to that study alone, or memory.

A file appears whole or not at all. The manifest comes first, to claim the folder, and is replaced last,
with a checksum of every table; until then, finished work waits in `unfinished/`.
"""

import hashlib
import json
import os
import shutil
import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from cvxsched.errors import InputError
from cvxsched.io.tables import Columns, csv_chunks

FORMAT = 1
MANIFEST, DETAILS, UNFINISHED = "manifest.json", "details.json", "unfinished"
TABLES: tuple[str, ...]
TABLES = ("summary", "runs", "notes", "bounds", "stationary", "prices", "guarantees", "queues", "allocation")
TABLES += ("pairs", "ceilings", "losses")
TABLES_OF_VERIFICATION = ("verification", "verdicts", "branches")
_OWN = {UNFINISHED, DETAILS, "report.html", *(f"{name}.csv" for name in (*TABLES, *TABLES_OF_VERIFICATION))}


def write_whole(path: Path, chunks: Iterable[bytes], replace: bool = True) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.draft")
    try:
        with draft.open("xb") as stream:
            stream.writelines(chunks)
            stream.flush()
            os.fsync(stream.fileno())
        if not replace:
            with suppress(OSError):  # it exists, or this file system has no links
                os.link(draft, path)
        if replace or not path.exists():
            os.replace(draft, path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        draft.unlink(missing_ok=True)


def _json(document: Any) -> list[bytes]:
    return [json.dumps(document, indent=1, allow_nan=False).encode() + b"\n"]


class Folder:
    def __init__(self, path: str | os.PathLike[str] | None) -> None:
        if path is not None and not isinstance(path, str | os.PathLike):
            raise InputError(f"A folder is given by its path; got {path!r}.")
        self.path = None if path is None else Path(os.path.expanduser(path)).absolute()
        self.manifest: dict[str, Any] = {}
        self._memory: dict[str, bytes] = {}
        self._claimed = False

    def read(self, name: str) -> bytes | None:
        if self.path is None:
            return self._memory.get(name)
        return (self.path / name).read_bytes() if (self.path / name).is_file() else None

    def write(self, name: str, chunks: Iterable[bytes], replace: bool = True) -> None:
        if self.path is None:
            self._memory[name] = b"".join(chunks)
        else:
            write_whole(self.path / name, chunks, replace)

    def stored_manifest(self) -> dict[str, Any] | None:
        if (data := self.read(MANIFEST)) is None:
            return None
        try:
            manifest = dict(json.loads(data))
            version = manifest["format_version"]
        except (ValueError, TypeError, KeyError, RecursionError):
            manifest, version = {}, FORMAT
        if version != FORMAT:
            raise InputError(
                f"{self.path} has the format {version!r}, not {FORMAT}. Upgrade cvxsched to read it."
            )
        if not all(isinstance(manifest.get(key), dict) for key in ("identity", "files", "tables")):
            raise InputError(f"{self.path}: {MANIFEST} is damaged, or is not that of a cvxsched study.")
        return manifest

    def open_for(self, manifest: Mapping[str, Any]) -> bool:
        """Refuse a folder that holds anything of another study. Returns whether this one is complete."""
        self.manifest = {"format_version": FORMAT, "complete": False, **manifest, "tables": {}, "files": {}}
        if self.path is None:
            return False
        nearest = next(path for path in (self.path, *self.path.parents) if path.exists())
        if not nearest.is_dir():
            raise InputError(f"{nearest} is a file. Give a folder for the results.")
        if (stored := self.stored_manifest()) is None:
            for name in sorted(name for name in _OWN if (self.path / name).exists()):
                raise InputError(f"{self.path} holds {name} of no known study. Choose another folder.")
        else:
            self._refuse_other(stored)
            if stored.get("complete"):
                self.manifest = stored
                return True
        if not os.access(nearest, os.W_OK):
            raise InputError(f"{nearest} cannot be written to. Choose another folder.")
        return False

    def _refuse_other(self, stored: Mapping[str, Any]) -> None:
        ours, theirs = self.manifest["identity"], stored["identity"]
        if differences := [key for key in ours if ours[key] != theirs.get(key)]:
            raise InputError(
                f"{self.path} holds a different study; it differs in: {', '.join(differences)}. "
                "Choose another folder, or delete that one."
            )

    def _claim(self) -> None:
        """Only with the first result, so that a command that fails at once leaves the folder free."""
        if not self._claimed:
            self.write(MANIFEST, _json(self.manifest), replace=False)
            self._refuse_other(self.stored_manifest() or {"identity": {}})
            self._claimed = True

    def keep_part(self, name: str, part: Any) -> None:
        self._claim()
        body = json.dumps(part).encode()
        self.write(f"{UNFINISHED}/{name}", [self._seal(name, body), b"\n", body])

    def part(self, name: str) -> Any:
        """None if it is missing, damaged, or from another study."""
        seal, _, body = (self.read(f"{UNFINISHED}/{name}") or b"").partition(b"\n")
        return json.loads(body) if body and seal == self._seal(name, body) else None

    def finished_part(self, name: str) -> Any:
        if (part := self.part(name)) is None:
            raise InputError(f"{self.path} was changed while the study ran. Run the command again.")
        return part

    def _seal(self, name: str, body: bytes) -> bytes:
        owner = json.dumps([self.manifest["identity"], name]).encode()
        return hashlib.sha256(owner + body).hexdigest().encode()

    def keep_table(self, name: str, columns: Columns, rows: Iterable[Mapping[str, Any]]) -> None:
        self._keep(f"{name}.csv", csv_chunks(columns, rows))
        self.manifest["tables"][name] = dict(columns)

    def keep_document(self, name: str, document: Any) -> None:
        self._keep(name, _json(document))

    def _keep(self, name: str, chunks: Iterable[bytes]) -> None:
        checksum = hashlib.sha256()

        def summed() -> Iterator[bytes]:
            for chunk in chunks:
                checksum.update(chunk)
                yield chunk

        self._claim()
        self.write(name, summed())
        self.manifest["files"][name] = checksum.hexdigest()

    def finish(self) -> None:
        self.manifest["complete"] = True
        self.write(MANIFEST, _json(self.manifest))
        self._memory = {name: data for name, data in self._memory.items() if not name.startswith(UNFINISHED)}
        if self.path is not None:
            shutil.rmtree(self.path / UNFINISHED, ignore_errors=True)

    def checked(self, name: str) -> bytes:
        """A file as the study wrote it. Line ends may have changed, as they do under version control."""
        data = self.read(name) if Path(name).name == name else None
        if data is None:
            raise InputError(f"{self.path} lacks {name}. Restore it, or run the study into another folder.")
        data = data.replace(b"\r\n", b"\n")
        if hashlib.sha256(data).hexdigest() != self.manifest["files"].get(name):
            raise InputError(
                f"{self.path}: {name} has changed since the study wrote it; a spreadsheet rounds numbers "
                "when it saves. Restore it, or run the study into another folder."
            )
        return data

"""Where a study is kept: a folder that belongs to that study alone, or memory.

A file appears whole or not at all. The manifest comes first, to claim the folder. Each task's result goes to
`kept-work/`, and stays there for a later, larger study. New tables wait in `unfinished/` until the manifest
is replaced by one with their checksums, so the folder always holds either the old tables or the new ones.
"""

import hashlib
import itertools
import json
import os
import re
import shutil
import zlib
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

from cvxsched.errors import InputError
from cvxsched.io.tables import Columns, csv_chunks
from cvxsched.io.writing import write_whole

FORMAT = 1
MANIFEST, DETAILS, REPORT = "manifest.json", "details.json", "report.html"
UNFINISHED, KEPT = "unfinished", "kept-work"
TABLES: tuple[str, ...]
TABLES = ("summary", "runs", "notes", "bounds", "stationary", "prices", "guarantees", "queues", "allocation")
TABLES += ("pairs", "ceilings", "losses")
TABLES_OF_VERIFICATION = ("verification", "verdicts", "branches")
_OWN = {UNFINISHED, KEPT, DETAILS, REPORT, *(f"{name}.csv" for name in (*TABLES, *TABLES_OF_VERIFICATION))}


Manifest = Mapping[str, Any]
_HELD_BYTES = 8_000_000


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

    def open_for(
        self,
        manifest: Manifest,
        obstacle: Callable[[Manifest, Manifest], str | None] | None = None,
        extend: bool = False,
    ) -> bool:
        """Refuse a folder that holds anything of another study. Returns whether this one is complete.

        With `extend`, the stored study may be a part of this one. `obstacle(stored, this)` says why not.
        """
        self.manifest = {"format_version": FORMAT, "complete": False, **manifest, "tables": {}, "files": {}}
        if self.path is None:
            return False
        nearest = next(path for path in (self.path, *self.path.parents) if path.exists())
        if not nearest.is_dir():
            raise InputError(f"{nearest} is a file. Give a folder for the results.")
        if (stored := self.stored_manifest()) is None:
            for name in sorted(name for name in _OWN if (self.path / name).exists()):
                raise InputError(f"{self.path} holds {name} of no known study. Choose another folder.")
        elif self._differences(stored):
            reason = obstacle(stored, self.manifest) if obstacle else "it is no sweep"
            if not extend:
                self._refuse_other(stored, "" if reason else "To add to it, give extend=True or --extend.")
            if reason:
                raise InputError(f"The study in {self.path} cannot be extended to this one: {reason}.")
            self._move_in(stored)
            self._claimed = True  # its manifest stays until the new tables are ready
        elif stored.get("complete"):
            self._move_in(stored)
            self.manifest = stored
            return True
        if not os.access(nearest, os.W_OK):
            raise InputError(f"{nearest} cannot be written to. Choose another folder.")
        return False

    def _differences(self, stored: Manifest) -> list[str]:
        ours, theirs = self.manifest["identity"], stored["identity"]
        return [key for key in ours if ours[key] != theirs.get(key)]

    def _refuse_other(self, stored: Manifest, advice: str = "") -> None:
        if differences := self._differences(stored):
            raise InputError(
                f"{self.path} holds a different study; it differs in: {', '.join(differences)}. "
                + (advice or "Choose another folder, or delete that one.")
            )

    def _claim(self) -> None:
        """Only with the first result, so that a command that fails at once leaves the folder free."""
        if not self._claimed:
            self.write(MANIFEST, _json(self.manifest), replace=False)
            self._refuse_other(self.stored_manifest() or {"identity": {}})
            self._claimed = True

    def keep_part(self, name: str, part: Any) -> None:
        """The name says all that the part depends on, and ends in its first run and their number."""
        self._claim()
        self.write(f"{KEPT}/{name}", [zlib.compress(json.dumps([name, part]).encode())])

    def part(self, name: str) -> Any:
        """None if it is missing or damaged."""
        try:
            own_name, part = json.loads(zlib.decompress(self.read(f"{KEPT}/{name}") or b""))
        except (zlib.error, ValueError, TypeError):
            return None
        return part if own_name == name else None

    def kept_runs(self, stem: str) -> list[range]:
        """The runs of each part of this name that an earlier command left, the earliest and longest first."""
        return sorted(self._left.get(stem, []), key=lambda runs: (runs.start, -len(runs)))

    @cached_property
    def _left(self) -> dict[str, list[range]]:
        found = defaultdict(list)
        for path in (self.path / KEPT).glob("*") if self.path else ():
            if name := re.fullmatch(r"(.*)-([0-9]+)-([0-9]+)", path.name):
                found[name[1]].append(range(int(name[2]), int(name[2]) + int(name[3])))
        return found

    def finished_part(self, name: str) -> Any:
        if (part := self.part(name)) is None:
            raise InputError(f"{self.path} was changed while the study ran. Run the command again.")
        return part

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
        self.write(f"{UNFINISHED}/{name}" if self.path else name, summed())
        self.manifest["files"][name] = checksum.hexdigest()

    def finish(self) -> None:
        self.manifest["complete"] = True
        if self.path is not None:
            (self.path / REPORT).unlink(missing_ok=True)  # that of a smaller study
        self.write(MANIFEST, _json(self.manifest))
        self._memory = {name: data for name, data in self._memory.items() if not name.startswith(KEPT)}
        self._move_in(self.manifest)

    def _move_in(self, manifest: Manifest) -> None:
        """Put the waiting files in their places, if they are those of this manifest."""
        if self.path is not None and (self.path / UNFINISHED).is_dir():
            for name, checksum in manifest["files"].items():
                waiting = self.path / UNFINISHED / Path(name).name
                if waiting.is_file() and _checksum(waiting) == checksum:
                    os.replace(waiting, self.path / waiting.name)
            shutil.rmtree(self.path / UNFINISHED, ignore_errors=True)

    def hold(self) -> None:
        """Read the smaller files now, so that results in memory outlive an extension of their folder."""
        for name in self.manifest["files"] if self.path else ():
            path = Path(str(self.path), Path(name).name)
            if path.is_file() and path.stat().st_size <= _HELD_BYTES:
                self._memory[name] = path.read_bytes()

    def checked(self, name: str) -> bytes:
        """A file as the study wrote it. Line ends may have changed, as they do under version control."""
        places = (name, f"{UNFINISHED}/{name}") if Path(name).name == name else ()
        found = False
        for data in itertools.chain([self._memory.get(name)], map(self.read, places)):
            if data is not None:
                found, data = True, data.replace(b"\r\n", b"\n")
                if hashlib.sha256(data).hexdigest() == self.manifest["files"].get(name):
                    return data
        if not found:
            raise InputError(f"{self.path} lacks {name}. Restore it, or run the study into another folder.")
        if (self.stored_manifest() or self.manifest)["identity"] != self.manifest["identity"]:
            raise InputError(f"The study in {self.path} has been extended or replaced. Load it again.")
        raise InputError(
            f"{self.path}: {name} has changed since the study wrote it; a spreadsheet rounds numbers "
            "when it saves. Restore it, or run the study into another folder."
        )


def _checksum(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()

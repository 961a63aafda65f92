"""A sequence of numbered manifests, of which each is written once however many writers race.

Object stores offer no rename and, through pyarrow, no put-if-absent. They do write a file whole or
not at all, and list what has been written. That suffices for consensus, with no lock that a killed
writer could leave behind and no clock: this is the Disk Paxos of Gafni and Lamport, for one disk.

A writer announces a ballot above all that it sees. It takes over the proposal of the highest
earlier ballot if there is one, and else makes its own. If after writing that it still sees no
higher ballot, every later ballot must see the proposal and take it over, so it is decided.
"""

import re
from contextlib import suppress
from uuid import uuid4

from nearjoin.storage.store import Store

FOLDER = "manifests"
_DECIDED = re.compile(r"(\d{10})\.json")
_ATTEMPTS = 5


class ManifestLog:
    def __init__(self, store: Store) -> None:
        self._store = store

    def latest(self) -> tuple[int, bytes | None]:
        """The highest decided number with its manifest, or (0, None)."""
        number = self._highest_decided()
        return number, self._store.read(f"{FOLDER}/{number:010}.json") if number else None

    def recover(self) -> bool:
        """Finish what a killed writer was deciding, if anything. Its data is whole."""
        number = self._highest_decided() + 1
        is_unfinished = any(name.endswith(".proposal") for name in self._ballot_files(number))
        if is_unfinished:
            self.decide(number, None)
        return is_unfinished

    def decide(self, number: int, manifest: bytes | None) -> bool:
        """Try to make this the manifest of that number, and say whether it is."""
        final = f"{number:010}.json"
        for _ in range(_ATTEMPTS):
            rounds = [int(name.split("-")[1]) for name in self._ballot_files(number)]
            ballot = f"{number:010}-{max(rounds, default=0) + 1:06}-{uuid4().hex}"
            self._put(f"{ballot}.ballot", b"")
            if (earlier := self._if_unrivalled(number, ballot)) is not None:
                proposals = [name for name in earlier if name.endswith(".proposal")]
                proposal = self._store.read(f"{FOLDER}/{proposals[-1]}") if proposals else manifest
                if proposal is None:
                    return False
                self._put(f"{ballot}.proposal", proposal)
                if self._if_unrivalled(number, ballot) is not None:
                    self._put(final, proposal)
            if self._highest_decided() >= number:
                path = f"{FOLDER}/{final}"
                return self._store.exists(path) and self._store.read(path) == manifest
        return False

    def tidy(self, number: int) -> None:
        """With this number decided, keep only its files and the manifest before it."""
        for name in self._names():
            oldest = number - 1 if _DECIDED.fullmatch(name) else number
            if name[:10].isdigit() and int(name[:10]) < oldest:
                with suppress(FileNotFoundError):
                    self._store.files.delete_file(self._store.path(f"{FOLDER}/{name}"))

    def _if_unrivalled(self, number: int, ballot: str) -> list[str] | None:
        names = self._ballot_files(number)
        # Ballots are tidied away only after a later manifest is written, so it is looked for last.
        if names and names[-1].startswith(ballot) and self._highest_decided() < number:
            return names
        return None

    def _ballot_files(self, number: int) -> list[str]:
        prefix, kinds = f"{number:010}-", (".ballot", ".proposal")
        return [name for name in self._names() if name.startswith(prefix) and name.endswith(kinds)]

    def _highest_decided(self) -> int:
        return max(
            (int(found[1]) for found in map(_DECIDED.fullmatch, self._names()) if found), default=0
        )

    def _names(self) -> list[str]:
        return [entry.base_name for entry in self._store.entries(FOLDER)]

    def _put(self, name: str, contents: bytes) -> None:
        # The draft starts with the number too, so `tidy` removes one that a kill left.
        self._store.put(f"{FOLDER}/{name}", contents, draft=f"{FOLDER}/{name}.{uuid4().hex[:8]}")

"""What the reading of one input found out, for the user and for run.json."""

import logging
from dataclasses import dataclass, field
from typing import Any

from nearjoin.read.file_findings import FileFindings
from nearjoin.read.input_formats import Format
from nearjoin.read.sources import Source
from nearjoin.storage.locations import display_name

logger = logging.getLogger("nearjoin")

_ENCODING_NAMES = {"cp1252": "windows-1252", "iso8859-1": "latin-1"}
_DELIMITER_NAMES = {",": "comma", ";": "semicolon", "\t": "tab", "|": "pipe"}


@dataclass
class ReadingLog:
    forms: list[dict[str, Any]] = field(default_factory=list)  # the distinct ones of its files
    blank_rows: int = 0
    is_whole: bool = True  # unless a preview has read only the start
    set_aside: list[dict[str, Any]] = field(default_factory=list)

    def add(self, findings: list[FileFindings]) -> None:
        doubts: dict[str, str] = {}
        for found in findings:
            file = display_name(found.file)
            if found.form not in self.forms:
                self.forms.append(found.form)
            if found.doubt:
                doubts.setdefault(found.doubt, file)
            self.is_whole &= not found.is_cut
            self.blank_rows += found.blank_rows
            self.set_aside += [
                {"file": file, "line": row.line, "cause": row.cause, "text": row.text}
                for row in found.set_aside
            ]
        for doubt, file in doubts.items():
            logger.warning("%s: %s", file, doubt)

    def add_version(self, source: Source) -> None:
        """Note which version of a Delta or Iceberg table is read."""
        if source.delta is not None:
            self.forms.append({"format": Format.DELTA.value, "version": source.delta.number})
        elif source.iceberg is not None:
            self.forms.append({"format": Format.ICEBERG.value, "version": source.iceberg.id})

    def describe(self) -> str:
        forms = (", ".join(describe_form(form).values()) for form in self.forms[:3])
        counts = {"blank rows": self.blank_rows, "rows set aside": len(self.set_aside)}
        return "; ".join([*forms, *(f"{name}: {n:,}" for name, n in counts.items() if n)])


def describe_form(form: dict[str, Any]) -> dict[str, str]:
    described = {"format": form["format"]}
    if "version" in form:
        described["version"] = f"version {form['version']}"
    if "sheet" in form:
        described["sheet"] = f"sheet {form['sheet']!r}"
    if "encoding" in form:
        described["encoding"] = _ENCODING_NAMES.get(form["encoding"], form["encoding"])
    if "delimiter" in form:
        first, padding = form["delimiter"][0], form["delimiter"][1:]
        name = _DELIMITER_NAMES.get(first, repr(first))
        described["delimiter"] = f"{name} and space" if padding else name
    if "quoting" in form:
        described["quotes"] = "quotes are text"
    if "header_row" in form:
        row = form["header_row"]
        described["header"] = f"header in row {row}" if row else "no header"
    return described

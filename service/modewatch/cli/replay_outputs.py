"""Where a replay's messages go: JSON lines or a report."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Protocol

from modewatch.recordings.reader import RecordingReader

if TYPE_CHECKING:
    from modewatch.recordings.replaying import Replay, Step


class ReplayOutput(Protocol):
    """Takes every step of a replay, and is closed at its end."""

    def add(self, step: "Step") -> None: ...

    def close(self) -> None: ...


class JsonLines:
    """Every message on standard output, one a line."""

    def add(self, step: "Step") -> None:
        sys.stdout.buffer.write(
            "".join(f"{message.model_dump_json()}\n" for message in step.messages).encode()
        )

    def close(self) -> None:
        sys.stdout.flush()


class ReportFile:
    """One HTML report of all zones."""

    def __init__(self, path: Path, reader: RecordingReader, run: "Replay") -> None:
        from modewatch.web.report.replay import ReplayReport

        self._path, self._reader, self._run = path, reader, run
        self._notes: list[str] = []
        self._report = ReplayReport(reader.name, run.zones, self._notes)

    def add(self, step: "Step") -> None:
        if step.block is None:
            self._report.finish(step.zone, step.messages, self._run.monitors[step.zone].counts)
        else:
            self._report.add(step.zone, step.block, step.messages)

    def close(self) -> None:
        self._notes += self._reader.notes.values()  # complete only now that all is read
        self._report.write(self._path)
        print(f"Wrote {self._path}", file=sys.stderr)

"""Reading new or corrected outputs from the files that runs have left, with no solver run."""

from pathlib import Path

from bbuq.errors import BbuqError
from bbuq.runs.adapter import Adapter, UsesFolders
from bbuq.runs.outcomes import Outcome, failure_from
from bbuq.runs.progress import say
from bbuq.runs.store.records import is_local
from bbuq.runs.store.schemas import Reading
from bbuq.runs.store.store import Entry, Store

_RUNS_PER_COMMIT = 200


def reading_of(adapter: Adapter | None) -> Reading | None:
    return dict(adapter.output_identity()) if isinstance(adapter, UsesFolders) else None


def is_current(store: Store, adapter: Adapter | None) -> bool:
    """Whether `reread` would have nothing to do."""
    reading = reading_of(adapter)
    return reading is None or store.fact("reading") == reading or not store.tally().finished


def reread(store: Store, adapter: Adapter | None, root: Path) -> None:
    """Bring the store in line with the adapter's outputs.

    A good run that cannot be read in the new way counts as failed, but keeps its numbers, and is good
    again once the setting is put back.
    """
    if not isinstance(adapter, UsesFolders):
        return
    reading = dict(adapter.output_identity())
    schemas = store.schemas()
    outdated = {key for key, schema in schemas.items() if schema.outdated(reading)}
    # A run that failed in reading may also be cured by the removal of an output.
    others = {key for key, schema in schemas.items() if schema.reading not in (None, reading)}
    entries = [
        entry
        for entry in (store.entries() if others else ())
        if entry.schema in {"ok": outdated, "unread": others}.get(entry.state, ())
        and is_local(entry.folder)
        and (root / entry.folder).is_dir()
    ]
    if entries:
        say(f"The outputs have changed: reading them again from the files of {len(entries)} runs.")
    for start in range(0, len(entries), _RUNS_PER_COMMIT):
        read = [(entry, _read(adapter, entry, root)) for entry in entries[start : start + _RUNS_PER_COMMIT]]
        for old, new in read:
            new.model = schemas[old.schema].model
        with store.transaction():
            store.record([new for old, new in read if old.state != "ok" or not new.reason], reading)
            store.annotate(new for old, new in read if old.state == "ok" and new.reason)
    if store.fact("reading") != reading:
        store.note(reading=reading)


def _read(adapter: UsesFolders, entry: Entry, root: Path) -> Outcome:
    try:
        answer = adapter.read(root / entry.folder)
    except BbuqError:
        raise
    except Exception as error:
        answer = failure_from(error)
    outcome = Outcome.of(entry.id, answer)
    outcome.folder, outcome.seconds, outcome.unread = entry.folder, entry.seconds, bool(outcome.reason)
    return outcome

"""Never mixing the runs of two models."""

from collections.abc import Mapping
from contextlib import suppress

from bbuq.errors import BbuqError
from bbuq.runs.adapter import Adapter
from bbuq.runs.progress import say
from bbuq.runs.store import Store
from bbuq.study.ledger import bullets

_SHOWN = 60


def identity_of(adapter: Adapter) -> dict[str, str]:
    return {"adapter": type(adapter).__name__} | {
        str(key): str(part) for key, part in adapter.identity().items()
    }


def changes(store: Store, identity: Mapping[str, str]) -> list[str]:
    """How the model differs from the one that made the stored runs, in words."""
    stored, state = store.fact("model"), store.fact("model state", [])
    if stored is None:
        return []
    if stored["adapter"] != identity["adapter"]:
        return [_describe("adapter", stored["adapter"], identity["adapter"])]
    parts = [part for part in {**stored, **identity} if part not in state and stored.get(part) != ""]
    return [_describe(p, stored.get(p), identity.get(p)) for p in parts if stored.get(p) != identity.get(p)]


def admit(store: Store, identity: Mapping[str, str], *, accept_change: bool) -> None:
    """Make `identity` the study's model, or refuse it."""
    found = changes(store, identity)
    with store.transaction():
        if found and (entries := store.entries()):
            if accept_change:
                change = {"runs": len(entries), "changes": found}
                store.note(accepted=[*store.fact("accepted", []), change])
            elif any(entry.state == "ok" for entry in entries):
                raise BbuqError(
                    f"The model has changed since the study's {len(entries)} runs were "
                    f"made:{bullets(found)}\n"
                    "Undo the change, or start a new study under another name. If the change cannot alter "
                    "the results, go on with --accept-change (in Python, accept_change=True)."
                )
            if not any(entry.state == "ok" for entry in entries):
                say(
                    f"The model has changed, and its {len(entries)} runs had all failed: "
                    f"they will be run again."
                )
                store.forget(points=False)
                store.note(accepted=None)
        if found or store.fact("model") is None:
            store.note(model=identity)


def note_state(store: Store, before: Mapping[str, str], after: Mapping[str, str]) -> None:
    """What changed while the model ran is its working state, and no part of its identity."""
    if moved := {part for part in {**before, **after} if before.get(part) != after.get(part)}:
        store.note(**{"model state": sorted(moved.union(store.fact("model state", [])))})


def tell_of_changes(store: Store, adapter: Adapter) -> None:
    """A report is of the model that made the runs, which may no longer be the one in the user's files."""
    with suppress(BbuqError):  # The solver need not be installed where the runs are read.
        if found := changes(store, identity_of(adapter)):
            say(f"Warning: these runs are of the model as it was before it changed:{bullets(found)}")


def mixing_warnings(store: Store) -> list[str]:
    return [
        f"The model was changed after {change['runs']} runs, and the change was accepted: "
        f"{'; '.join(change['changes'][:3])}."
        for change in store.fact("accepted", [])
    ]


def _describe(part: str, old: str | None, new: str | None) -> str:
    if old is None or new is None:
        return f"{part} {'is new' if old is None else 'is gone'}"
    if all(len(text) <= _SHOWN and not _is_digest(text) for text in (old, new)):
        return f"{part} was {old}, and is now {new}"
    return f"{part} has changed"


def _is_digest(text: str) -> bool:
    return len(text) >= 12 and not text.strip("0123456789abcdef")

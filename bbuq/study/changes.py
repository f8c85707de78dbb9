"""Never mixing the runs of two models."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from bbuq.errors import BbuqError
from bbuq.runs.adapter import Adapter
from bbuq.runs.progress import say
from bbuq.runs.store.store import Entry, Store, label
from bbuq.study.workspace import bullets

_SHOWN = 60
_REDO = "--redo-changed (in Python, redo_changed=True)"


def identity_of(adapter: Adapter) -> dict[str, str]:
    return {"adapter": type(adapter).__name__} | {
        str(key): str(part) for key, part in adapter.identity().items()
    }


def changes(store: Store, identity: Mapping[str, str], stored: Mapping[str, str] | None = None) -> list[str]:
    """How the model differs from a `stored` one, by default the study's present model, in words."""
    stored, state = stored or store.fact("model"), store.fact("model state", [])
    if stored is None:
        return []
    if stored["adapter"] != identity["adapter"]:
        return [_describe("adapter", stored["adapter"], identity["adapter"])]
    parts = [part for part in {**stored, **identity} if part not in state and stored.get(part) != ""]
    return [_describe(p, stored.get(p), identity.get(p)) for p in parts if stored.get(p) != identity.get(p)]


def admit(store: Store, identity: Mapping[str, str], *, accept_change: bool) -> None:
    """Make `identity` the study's model, or refuse it."""
    with store.transaction():
        if store.fact("model") is None:
            store.note(model=identity)
        if not (found := changes(store, identity)):
            return
        models = store.fact("models", [store.fact("model")])
        number = next((at for at, old in enumerate(models) if not changes(store, identity, old)), len(models))
        entries, accepted = store.entries(), _accepted(store)
        others = _good(runs_of_other_models(store, number))
        if not _good(entries):
            if entries:
                say(
                    f"The model has changed, and its {len(entries)} runs had all failed: "
                    f"they will be run again."
                )
                store.forget(points=False)
            accepted = []
        elif not others:
            say("The model is again the one that made all the good runs.")
        elif accept_change:
            accepted.append({"runs": len(entries), "changes": found, "model": number})
        else:
            raise _refusal(found, entries, others)
        models[number : number + 1] = [identity]
        store.note(model=identity, models=models, accepted=accepted, **{"model number": number})


def runs_of_other_models(store: Store, number: int | None = None) -> list[Entry]:
    """The runs that the model of this `number`, by default the present one, did not make."""
    number = store.fact("model number", 0) if number is None else number
    others = {key for key, schema in store.schemas().items() if schema.model != number}
    return [entry for entry in (store.entries() if others else ()) if entry.schema in others]


def _refusal(found: list[str], entries: list[Entry], others: list[Entry]) -> BbuqError:
    accept = "--accept-change (in Python, accept_change=True)"
    if own := len(_good(entries)) - len(others):
        return BbuqError(
            f"The model is again the one that made {own} of the study's good runs, but {len(others)} were "
            f"made by another ({_named(others)}). Since the study last ran:{bullets(found)}\n"
            f"To make those runs again, add {_REDO}. To keep them as they are, add {accept}."
        )
    retry = (
        " That is also how to run failed points with a mended model: give it together with --retry-failed "
        "(retry_failed=True)."
    )
    return BbuqError(
        f"The model has changed since the study's {len(entries)} runs were made:{bullets(found)}\n"
        "Undo the change, or start a new study under another name. If the change cannot alter "
        f"the results of the good runs, go on with {accept}.{retry if len(others) < len(entries) else ''}"
    )


def note_state(store: Store, before: Mapping[str, str], after: Mapping[str, str]) -> None:
    """What changed while the model ran is its working state, and no part of its identity."""
    if moved := {part for part in {**before, **after} if before.get(part) != after.get(part)}:
        store.note(**{"model state": sorted(moved.union(store.fact("model state", [])))})


def tell_of_changes(store: Store, adapter: Adapter | None) -> None:
    """The runs are of the model that made them, which may no longer be the one in the user's files."""
    if adapter is None or not store.fact("model"):
        return
    with suppress(BbuqError):  # The solver need not be installed where the runs are read.
        if found := changes(store, identity_of(adapter)):
            say(f"Warning: these runs are of the model as it was before it changed:{bullets(found)}")


def mixing_warnings(store: Store) -> list[str]:
    warnings = [
        f"The model was changed after {change['runs']} runs, and the change was accepted: "
        f"{'; '.join(change['changes'][:3])}."
        for change in _accepted(store)
    ]
    if warnings and (others := _good(runs_of_other_models(store))):
        warnings[-1] += (
            f" {len(others)} good runs are not of the latest model ({_named(others)}). If that matters, "
            f"{_REDO} makes again those that were not imported."
        )
    return warnings


def _accepted(store: Store) -> list[dict[str, Any]]:
    """The accepted changes that still bear on the runs. One that names no model cannot be traced."""
    accepted = store.fact("accepted", [])
    mixed = bool(accepted and _good(runs_of_other_models(store)))
    return [change for change in accepted if mixed or "model" not in change]


def _good(entries: list[Entry]) -> list[Entry]:
    return [entry for entry in entries if entry.state == "ok"]


def _named(entries: list[Entry]) -> str:
    return ", ".join(label(entry.id) for entry in entries[:3]) + (", ..." if entries[3:] else "")


def _describe(part: str, old: str | None, new: str | None) -> str:
    if old is None or new is None:
        return f"{part} {'is new' if old is None else 'is gone'}"
    if all(len(text) <= _SHOWN and not _is_digest(text) for text in (old, new)):
        return f"{part} was {old}, and is now {new}"
    return f"{part} has changed"


def _is_digest(text: str) -> bool:
    return len(text) >= 12 and not text.strip("0123456789abcdef")

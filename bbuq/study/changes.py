"""Never mixing the runs of two models."""

import re
from contextlib import suppress

from bbuq.errors import BbuqError
from bbuq.runs.adapter import REVISION, Adapter, Identity, identity_like
from bbuq.runs.progress import say
from bbuq.runs.store.state import AcceptedChange
from bbuq.runs.store.store import Entry, Store, label
from bbuq.study.workspace import bullets

_SHOWN = 60
"""Parts up to this long are quoted in a refusal, as two of them fit on a line."""
_REDO = "--redo-changed (in Python, redo_changed=True)"


def identity_of(adapter: Adapter, like: Identity | None = None) -> dict[str, str]:
    """The adapter's identity or, to compare it with a stored one, its identity in the terms of that."""
    parts = identity_like(adapter, like) if like else adapter.identity()
    return {"adapter": type(adapter).__name__} | {str(key): str(part) for key, part in parts.items()}


def changes(store: Store, adapter: Adapter, stored: Identity) -> list[str]:
    """How the adapter's model differs from a `stored` one, in words."""
    if stored["adapter"] != type(adapter).__name__:
        return [_describe("adapter", stored["adapter"], type(adapter).__name__)]
    now, ignored = identity_of(adapter, stored), store.state.working_state
    parts = [part for part in {**stored, **now} if part not in ignored and stored.get(part) != ""]
    return [_describe(p, stored.get(p), now.get(p)) for p in parts if stored.get(p) != now.get(p)]


def admit(store: Store, adapter: Adapter, identity: Identity, *, accept_change: bool) -> None:
    """Make the adapter, which has this `identity`, the study's model; or refuse it."""
    state = store.state
    if not (stored := state.model):
        state.model = identity
    elif differences := changes(store, adapter, stored):
        models = state.models or [stored]
        number = next((at for at, old in enumerate(models) if not changes(store, adapter, old)), len(models))
        state.accepted = _accept(store, differences, number, accept_change)
        models[number : number + 1] = [identity]
        state.model, state.models, state.model_number = identity, models, number
    elif stored.get(REVISION) != identity.get(REVISION):
        # It is the same model, of which more is now seen. A part that was never compared stays so.
        state.model = {**identity, **{part: "" for part in stored if not stored[part]}}
        state.models = [state.model if old == stored else old for old in state.models]


def _accept(store: Store, differences: list[str], number: int, accept_change: bool) -> list[AcceptedChange]:
    """Let the model of this `number` take over if it may, and give the accepted changes that then stand."""
    entries, accepted = store.entries(), _accepted(store)
    if not _good(entries):
        if entries:
            say(f"The model has changed, and its {len(entries)} runs had all failed: they will be run again.")
            store.forget(points=False)
        return []
    if not (others := _good(runs_of_other_models(store, number))):
        say("The model is again the one that made all the good runs.")
        return accepted
    if not accept_change:
        raise _refusal(differences, entries, others)
    return [*accepted, AcceptedChange(runs=len(entries), changes=differences, model=number)]


def runs_of_other_models(store: Store, number: int | None = None) -> list[Entry]:
    """The runs that the model of this `number`, by default the present one, did not make."""
    number = store.state.model_number if number is None else number
    others = {key for key, schema in store.schemas().items() if schema.model != number}
    return [entry for entry in (store.entries() if others else ()) if entry.schema in others]


def _refusal(differences: list[str], entries: list[Entry], others: list[Entry]) -> BbuqError:
    accept = "--accept-change (in Python, accept_change=True)"
    if ours := len(_good(entries)) - len(others):
        return BbuqError(
            f"The model is again the one that made {ours} of the study's good runs, but {len(others)} were "
            f"made by another ({_named(others)}). Since the study last ran:{bullets(differences)}\n"
            f"To make those runs again, add {_REDO}. To keep them as they are, add {accept}."
        )
    retry = (
        " That is also how to run failed points with a mended model: give it together with --retry-failed "
        "(retry_failed=True)."
    )
    return BbuqError(
        f"The model has changed since the study's {len(entries)} runs were made:{bullets(differences)}\n"
        "Undo the change, or start a new study under another name. If the change cannot alter "
        f"the results of the good runs, go on with {accept}.{retry if len(others) < len(entries) else ''}"
    )


def note_working_state(store: Store, adapter: Adapter, before: Identity) -> None:
    """What changed while the model ran is its working state, and no part of its identity."""
    after = identity_of(adapter, before)
    if moved := {part for part in {**before, **after} if before.get(part) != after.get(part)}:
        store.state.working_state = sorted(moved.union(store.state.working_state))


def warn_of_changes(store: Store, adapter: Adapter | None) -> None:
    """The runs are of the model that made them, which may no longer be the one in the user's files."""
    stored = store.state.model
    with suppress(BbuqError):  # The solver need not be installed where the runs are read.
        if adapter is not None and stored and (differences := changes(store, adapter, stored)):
            say(f"Warning: these runs are of the model as it was before it changed:{bullets(differences)}")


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


def _accepted(store: Store) -> list[AcceptedChange]:
    """The accepted changes that still bear on the runs. One that names no model cannot be traced."""
    accepted = store.state.accepted
    mixed = bool(accepted and _good(runs_of_other_models(store)))
    return [change for change in accepted if mixed or "model" not in change]


def _good(entries: list[Entry]) -> list[Entry]:
    return [entry for entry in entries if entry.state == "ok"]


def _named(entries: list[Entry]) -> str:
    return ", ".join(label(entry.id) for entry in entries[:3]) + (", ..." if entries[3:] else "")


def _describe(part: str, old: str | None, new: str | None) -> str:
    if old is None or new is None:
        return f"{part} {'is new' if old is None else 'is gone'}"
    if all(len(text) <= _SHOWN and not re.fullmatch("[0-9a-f]{12,}", text) for text in (old, new)):
        return f"{part} was {old}, and is now {new}"
    return f"{part} has changed"

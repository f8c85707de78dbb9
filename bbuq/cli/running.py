"""The commands that run a model, or tell how its runs stand."""

from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from bbuq.cli import options as o
from bbuq.cli.presenting import Wanted, present
from bbuq.cli.shell import Reply, strict
from bbuq.config.references import Reference
from bbuq.errors import BbuqError
from bbuq.runs.progress import duration, say, size

if TYPE_CHECKING:
    from bbuq.runs.store.status import Status

_DEFAULT_BUDGET = 1000
"""The runs that --until may spend with no -n, as for `Study.refine`."""
_SHOWN_FAILURES = 8
"""So many kinds of failure fit on a screen."""


def check(
    study: o.StudyName,
    jobs: o.Jobs = None,
    keep: Annotated[Path | None, Option(metavar="DIR", help="Keep the runs' files in this folder.")] = None,
    json: o.Json = False,
) -> Reply:
    """Try the model on five points; store nothing."""
    checked = o.opened(study, None, stored=False).check(jobs=jobs, isolate=True, folder=keep)
    facts = {"ok": checked.ok, "seconds_per_run": checked.seconds_per_run, **asdict(checked)}
    return Reply(strict(facts) if json else str(checked), 0 if checked.ok else 1)


@o.with_fit_options
def run(
    study: o.StudyName,
    n: Annotated[
        int | None, Option("-n", "--runs", help="Points in all; with --until or --event, the budget.")
    ] = None,
    jobs: o.Jobs = None,
    until: Annotated[
        float | None, Option(metavar="ERROR", help="Add runs until the error's upper bound is this small.")
    ] = None,
    event: Annotated[
        list[str] | None, Option(metavar="TEXT", help='Aim the runs at an event, such as "tip > 0.14".')
    ] = None,
    no_fit: Annotated[bool, Option("--no-fit", help="Only make the runs.")] = False,
    retry_failed: Annotated[bool, Option("--retry-failed", help="Run the failed points again.")] = False,
    accept_change: Annotated[
        bool, Option("--accept-change", help="Go on with a changed model or inputs.")
    ] = False,
    redo_changed: Annotated[bool, Option("--redo-changed", help="Make other models' runs again.")] = False,
    keep_going: Annotated[
        bool, Option("--keep-going", help="Do not stop at a long row of failures.")
    ] = False,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler.")] = None,
    local: Annotated[bool, Option("--local", help="Run here, in spite of a [cluster] table.")] = False,
    *,
    fit: o.FitOptions,
    page: o.Page = None,
    figures: o.Figures = None,
    code: o.Code = None,
    seed: o.Seed = None,
    design: o.Design = None,
    store: o.Store = None,
    json: o.Json = False,
) -> Reply:
    """Bring the study to N points, fit, and print."""
    from bbuq.study.study import campaign_of

    if n is not None and n < 1:
        raise BbuqError(f"-n {n}: a study needs at least one point.")
    of_a_fit = {"--until": until, "--event": event or None, "-o": page, "--figures": figures, "--code": code}
    for flag in o.given(**of_a_fit) if no_fit else ():
        raise BbuqError(f"{flag} needs a fit. Leave out --no-fit.")
    if local and scheduler is not None:
        raise BbuqError("--local and --scheduler contradict each other. Give one.")
    if scheduler is not None and not scheduler.strip():
        raise BbuqError("--scheduler is empty. Give an address, such as tcp://host:8786.")
    wanted = Wanted(page, figures=figures, code=code).checked(study)
    opened = o.opened(study, store, seed=seed, design=design, scheduler=scheduler, local=local)
    campaign = campaign_of(opened)
    changes = {"accept_change": accept_change, "redo_changed": redo_changed}
    how = o.given(jobs=jobs, retry_failed=retry_failed, keep_going=keep_going, isolate=True, **changes)
    budget = _DEFAULT_BUDGET if n is None else n
    if event:
        texts = [campaign.event_goal(text, campaign.options(fit)).name for text in event]
        # Each event gets an even part of the budget, and what is left.
        for done, text in enumerate(texts, 1):
            result = opened.refine(until, budget * done // len(texts), event=text, **how, **fit)
        met = until is None or all(text in result.aims and result.aims[text].met for text in texts)
        return Reply(present(result, json, replace(wanted, events=texts)).content, 0 if met else 1)
    if until is not None:
        result = opened.refine(until, budget, **how, **fit)
        met = bool(result.refinement and result.refinement.met)
        if not met:
            spent = result.runs.total >= budget
            why = f"the budget of {budget} runs is spent" if spent else "it lies under the solver's own noise"
            say(f"The target of {until:g} was not met, and {why}.")
        return Reply(present(result, json, wanted).content, 0 if met else 1)
    if n is None and not (n := opened.status().target):
        raise BbuqError("Say how many points the study is to have, as in -n 100, or give --until a target.")
    if fit or not no_fit:
        campaign.options(fit)  # Bad options are refused before the runs, not after them.
    if not no_fit:
        _refuse_unfittable(campaign.workspace.count("n", n), campaign.workspace.joint.dim)
    opened.run(n, **how)
    if not no_fit:
        return present(opened.fit(**fit), json, wanted)
    now = opened.status()
    return Reply(_status_reply(now, json).content, 1 if now.failed and not now.ok else 0)


def _refuse_unfittable(n: int, dim: int) -> None:
    from bbuq.fitting.arguments import most_runs

    if n > (most := most_runs(dim)):
        raise BbuqError(
            f"-n {n}: a fit of these inputs takes at most {most:,} runs. Ask for fewer, or add --no-fit."
        )


def status(study: o.StudyName, store: o.Store = None, json: o.Json = False) -> Reply:
    """Show counts, failures and the time left."""
    from bbuq.runs.store.status import status_of
    from bbuq.runs.store.store import Store

    o.name_strays(study, store)
    with Store.open(Reference.of(study, store).store) as opened:
        return _status_reply(status_of(opened), json)


def clean(
    study: o.StudyName,
    keep_failed: Annotated[bool, Option("--keep-failed", help="Leave the folders of failed runs.")] = False,
    store: o.Store = None,
    json: o.Json = False,
) -> Reply:
    """Remove the runs' folders; keep the record."""
    freed = o.opened(study, store).clean(keep_failed=keep_failed)
    words = (
        f"Freed {size(freed)}. Every run's numbers are kept, but no new output can be read from these runs."
    )
    return Reply({"freed_bytes": freed} if json else words if freed else "There is no run folder to remove.")


def exclude(
    study: o.StudyName,
    runs: Annotated[
        list[int], Argument(metavar="RUN...", help="The runs' numbers, as the report shows them.")
    ],
    undo: Annotated[bool, Option("--undo", help="Take these runs back into the fits.")] = False,
    store: o.Store = None,
    json: o.Json = False,
) -> Reply:
    """Keep runs on record, but out of every fit."""
    excluded = o.opened(study, store).exclude(runs, undo=undo)
    words = (
        f"Excluded from every fit: {', '.join(map(str, excluded))}." if excluded else "No run is excluded."
    )
    return Reply({"excluded": excluded} if json else words)


def _status_reply(now: "Status", json: bool) -> Reply:
    counts = now.counts
    if json:
        facts = {key: value for key, value in asdict(now).items() if key not in counts}
        return Reply({"runs": counts, "output_names": facts.pop("outputs"), **facts})
    if not (counts["total"] or now.pending):
        return Reply("No runs yet.")
    kinds = {"of them imported extras": now.extra, "of them aimed": now.aimed}
    extra = "".join(f" ({count} {kind})" for kind, count in kinds.items() if count)
    lines = [f"{counts['total']} runs{extra}: {now.ok} ok, {now.failed} failed."]
    if now.pending:
        left = "" if now.seconds_left is None else f", about {duration(now.seconds_left)} left"
        state = "Running" if now.running else "Not running"
        whole = "" if now.aimed else f" of {now.target}"
        lines.append(f"{state}: {now.pending}{whole} to go{left}.")
    if now.seconds_per_run:
        lines.append(f"Time per run: {duration(now.seconds_per_run)}.")
    if now.disk_bytes:
        to_come = now.disk_bytes / max(counts["total"] - now.extra, 1) * now.pending
        later = f", and about {size(now.disk_bytes + to_come)} at the end" if now.pending else ""
        lines.append(f"Disk: {size(now.disk_bytes)} in run folders{later}. `bbuq clean` frees it.")
    if now.failures:
        lines += ["Failures:", *(kind.describe(log_lines=3) for kind in now.failures[:_SHOWN_FAILURES])]
        if others := sum(kind.count for kind in now.failures[_SHOWN_FAILURES:]):
            lines.append(f"{others} more, for other reasons: `bbuq export` lists all.")
    return Reply("\n".join(lines))

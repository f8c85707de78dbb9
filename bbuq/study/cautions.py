"""Warnings about what a model's runs mean, which `check` and every result show."""

from bbuq.errors import BbuqError
from bbuq.inputs.discrete import declared_label
from bbuq.inputs.joint import Joint
from bbuq.runs.adapter import Adapter, Cautions, ComparesLabels


def cautions_of(adapter: Adapter, joint: Joint) -> list[str]:
    """The prepared adapter's own, and one for each comparison in a deck that can never hold.

    A deck may serve other studies too, so a label that this one lacks is allowed. One that is only spelt
    otherwise is a slip for sure, and is refused.
    """
    cautions = [*adapter.cautions()] if isinstance(adapter, Cautions) else []
    for place, name, given in adapter.compared_labels() if isinstance(adapter, ComparesLabels) else ():
        try:
            label = declared_label(joint.categories, name, given)
        except ValueError as fault:
            cautions.append(f"{place}: the two sides are never equal, since {fault}")
            continue
        if label != given:
            raise BbuqError(f"{place}: {name} is never {given!r}, as its label is {label!r}. Write that.")
    return list(dict.fromkeys(cautions))

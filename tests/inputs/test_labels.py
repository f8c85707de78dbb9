import numpy as np
import pytest

import bbuq
from bbuq import BbuqError, Categorical, Joint
from bbuq.events.language import Event
from bbuq.surrogates.derived import Formula
from bbuq_adapters import Executable

CODES = np.array([[0.0], [1.0]])


def holds(labels, text):
    """For each of two labels, as a derived output. An event must agree."""
    joint = Joint({"grade": Categorical(labels)})
    event = Event(text, joint, [], {})
    derived = Formula({"d": text}, joint, []).evaluate(CODES, {}).tolist()
    assert event.occurred(event.margins(CODES, {})).tolist() == derived
    return derived


@pytest.mark.parametrize(
    ("labels", "text"),
    [
        (["235", "355"], "grade == 355"),
        ([235, 355], "grade == '355'"),
        (["1", "-1"], "-1 == grade"),
        (["alu", "steel"], "grade != 'ALU'"),
        (["alu", "b\u00e9ton"], "grade == 'be\u0301ton'"),
        (["a", "A"], "grade == 'A'"),
    ],
)
def test_a_comparison_finds_its_label_however_it_is_spelt(labels, text):
    assert holds(labels, text) == [0, 1]


@pytest.mark.parametrize(
    ("labels", "text"),
    [([235, 355], "grade == 335"), (["235", "355"], "grade != 335"), (["ab", "AB"], "grade == 'Ab'")],
)
def test_a_comparison_with_no_label_is_refused(labels, text):
    with pytest.raises(BbuqError, match=f"has no label .*Its labels are {labels[0]!r}, {labels[1]!r}"):
        holds(labels, text)


def test_a_table_may_spell_a_label_otherwise_unless_both_are_declared(tmp_path):
    (path := tmp_path / "runs.csv").write_text("metal,f\nALU,1\nBE\u0301TON,2\nalu,3\n", encoding="utf-8")
    for labels, codes in ((["alu", "b\u00e9ton"], [0, 1, 0]), (["alu", "b\u00e9ton", "ALU"], [2, 1, 0])):
        study = bbuq.Study(None, {"metal": Categorical(labels)})
        study.import_runs(path)
        assert dict(zip(study.runs.y["f"], study.runs.x[:, 0], strict=True)) == dict(enumerate(codes, 1))


def test_a_decks_comparison_that_never_holds_is_named_before_any_run(capsys):
    def study(labels, test):
        solver = Executable(
            command=["echo", f"y = {{{{ 2 if {test} else 1 }}}}"], outputs={"y": {"regex": "y = (.+)"}}
        )
        return bbuq.Study(solver, {"grade": Categorical(labels)})

    for labels, test in ((["235", "355"], "grade == 355"), (["alu", "steel"], "grade == 'ALU'")):
        with pytest.raises(BbuqError, match=r"is never .*, as its label is"):
            study(labels, test).run(1)
    study([235, 355], "grade == 335").run(1)
    assert "grade has no label 335" in capsys.readouterr().err
    study([235, 355], "grade == 355").run(1)
    assert "Warning" not in capsys.readouterr().err

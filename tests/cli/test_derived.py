import tomllib

import pytest

from bbuq.cli import main

STUDY = """
[inputs]
a = { dist = "uniform", low = 0, high = 1 }
b = { dist = "uniform", low = 0, high = 1 }
c = { dist = "uniform", low = 0, high = 1 }

[model]
adapter = "executable"
command = ["sh", "-c", "echo >> {study}/calls; printf 's = %s\\\\n' {{ a }} {{ b }} {{ c }} {{ 1 - a }}"]

[outputs]
"""
PEAK = "peak = { regex = '^s = (\\S+)', match = 'all', reduce = 'max' }\n"


@pytest.fixture
def study(tmp_path):
    return tmp_path / "study.toml"


def test_the_two_lines_of_the_report_mend_an_extreme_with_no_new_run(study, capsys):
    study.write_text(STUDY + PEAK)
    assert main(["run", str(study), "-n", "30"]) == 0
    output, derived = map(str.strip, capsys.readouterr().out.strip().splitlines()[-2:])
    assert tomllib.loads(derived) == {"peak": "max(all_peak)"}
    study.write_text(f"{STUDY}{output}\n[derived]\n{derived}\n")
    assert main(["run", str(study), "-n", "30"]) == 0
    assert "Exact" in capsys.readouterr().out.split("\npeak\n")[1]
    assert len((study.parent / "calls").read_text()) == 30


@pytest.mark.parametrize("command", [["check"], ["run", "-n", "5"]])
def test_an_unknown_name_is_refused_before_any_run(study, capsys, command):
    study.write_text(f'{STUDY}{PEAK}[derived]\nmargin = "1 - peek"\n')
    assert main([command[0], str(study), *command[1:]]) == 2
    assert "'peak'" in capsys.readouterr().err
    assert not (study.parent / "calls").exists()

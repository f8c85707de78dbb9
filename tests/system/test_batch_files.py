"""The batch file that runs `setup` on Windows."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bbuq.system.batch_files import setup_lines

STOP = "if errorlevel 1 exit /b %errorlevel%"


@pytest.mark.parametrize(
    "expected",
    [
        "call conda activate env",
        "call env.bat x64",
        r'call "C:\Program Files (x86)\R&D\setvars" intel64',
        r"  @call %CONDA_ROOT%\condabin\conda activate env",
        "call set-up",
        "call path.cmd",
        "cd tools && call activate 2>&1 || call conda activate base & set A=1",
        'if not exist "a b" call conda activate env',
        'if /i "%A%"=="b" (call one) else (call two)',
        "if %A% geq 2 call two",
        "for %%f in (a b) do call %%f",
    ],
)
def test_whatever_may_be_a_batch_file_is_called_so_that_it_comes_back(expected):
    assert setup_lines(expected.replace("call ", ""))[2:] == [expected, STOP]


@pytest.mark.parametrize(
    "line",
    [
        "CALL conda activate env",
        r"set PATH=C:\Program Files (x86)\solver;%PATH%",
        'set "A=this & that"',
        "echo.R^&D",
        r"cd..\tools",
        "D:",
        "rem this & that",
        ":: this & that",
        r'"C:\my tools\licence.exe" 100%%',
    ],
)
def test_what_is_no_batch_file_stays_as_it_was_written(line):
    assert setup_lines(line)[2:] == [line, STOP]


def test_a_block_and_a_continued_line_stay_whole():
    text = "if defined A (\r\n  conda ^\r\nactivate env\r\n) else (\r\n\r\nset B=1\r\n)"
    lines = [line for line in setup_lines(text)[2:] if line != STOP]
    assert lines == ["if defined A (", "  call conda activate env", ") else (", "set B=1", ")"]


@given(
    st.lists(st.sampled_from([*' "&|()^%=@:>', "if ", "exist ", "else", "set", "conda", "do"]), max_size=12)
)
def test_nothing_but_call_is_added_to_a_line(words):
    line = "x " + "".join(words)
    assert setup_lines(line)[2].replace("call ", "") == line

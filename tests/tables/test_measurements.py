import numpy as np
import pandas as pd
import pytest

from bbuq import BbuqError, Empirical, Joint
from bbuq.inputs.settings import parse_inputs
from bbuq.tables import read_table
from bbuq.tables.measurements import read_measurements

SPEED, FLOW = np.random.default_rng(0).gamma(9, size=(2, 30)).round(2)
ROWS = [f"{day},{speed}" for day, speed in enumerate(SPEED, 1)]
DATES = [f"2024-03-{day:02}" for day in range(1, 31)]


@pytest.fixture
def saved(tmp_path):
    def save(*lines):
        (tmp_path / "site.csv").write_text("\n".join(lines) + "\n", encoding="utf-8")
        return tmp_path / "site.csv"

    return save


def empirical(path, **keys):
    return parse_inputs(
        {"v": {"dist": "empirical", "file": path.name, "column": "speed", **keys}}, path.parent
    )


ROUTES = [Joint.from_data, empirical, lambda path: read_table(path, ["speed"], ())]


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize(
    "rows",
    [
        [*ROWS, f"Total,{SPEED.sum():.2f}"],
        [*ROWS, "", f"Average:,{SPEED.mean():.2f}", f"Std. dev.,{SPEED.std():.2f}"],
        [*ROWS, f"Yhteensä,{SPEED.sum():.1f}"],
        [*ROWS, f",{SPEED.sum():.2f}"],
        [*ROWS, f"Keskiarvo,{SPEED.mean():.2f}"],
        [*ROWS[:7], f"Week 1 total,{SPEED[:7].sum():.2f}", *ROWS[7:]],
        [f"Grand Total,{SPEED.sum():.2f}", *ROWS],
    ],
)
def test_a_summary_is_neither_a_measurement_nor_a_run(saved, route, rows):
    with pytest.raises(BbuqError, match=r"line \d+.*(summary|column 'day')"):
        route(saved("day,speed", *rows))


def test_a_first_row_is_not_taken_for_units_or_for_the_header(saved):
    joint = Joint.from_data(saved("kind,n", *["A,1", "K,2", "A,2", "K,1"] * 3))
    assert (joint.categories["kind"].chances, joint.units) == ({"A": 0.5, "K": 0.5}, {})
    assert Joint.from_data(saved("sep=,", "speed", *map(str, SPEED))).names == ("speed",)
    for gap in ("n/a", "#DIV/0!"):
        with pytest.raises(BbuqError, match="line 2, column 'speed'"):
            Joint.from_data(saved("speed", gap, *map(str, SPEED)))


def test_categories_and_doubling_values_are_no_summaries(saved):
    kinds = ["total", "partial", "max"] * 10
    joint = Joint.from_data(saved("kind,speed", *map("{},{}".format, kinds, SPEED)))
    assert joint.categories["kind"].chances == pytest.approx(dict.fromkeys(kinds, 1 / 3))
    assert Empirical(2.0 ** np.arange(14)).support == (1, 8192)


@pytest.mark.parametrize("code", [-999, -9999.0, -99.9, 9999, -32768, 9.96921e36, -1, 5e4])
def test_a_code_for_a_missing_value_is_named_by_every_route(saved, code):
    speed = np.where(np.isin(np.arange(30), [4, 11]), code, SPEED)
    path = saved("speed", *map(str, speed))
    for read in (Joint.from_data, empirical):
        with pytest.raises(BbuqError, match=r"line 6.*code for a missing one.*2 of 30"):
            read(path)
    for read in (Empirical, lambda values: Joint.from_data(pd.DataFrame({"speed": values}))):
        with pytest.raises(BbuqError, match=r" 5.*code for a missing one"):
            read(speed)
    assert empirical(path, low=0, high=100).marginals[0].mean == pytest.approx(
        np.delete(SPEED, [4, 11]).mean()
    )


@pytest.mark.parametrize(
    "values",
    [[*range(900, 1000)], [*range(-1000, -900)], [0] * 20 + [*range(1000, 1010)], [-1, 0, 1, 2, 3, 4] * 3],
)
def test_true_values_that_resemble_a_code_are_taken(values):
    assert Empirical(values).mean == pytest.approx(np.mean(values))


@pytest.mark.parametrize("word", ["n/a", "NA", "-", "#N/A", "<0.1", "calm", ""])
def test_numbers_with_mostly_words_among_them_are_no_categories(saved, word):
    cells = [str(speed) if day % 3 == 0 else word for day, speed in enumerate(SPEED)]
    path = saved("day,speed", *map("{},{}".format, range(30), cells))
    for read in (Joint.from_data, empirical):
        with pytest.raises(BbuqError, match=r"line 3, column 'speed'"):
            read(path)
    with pytest.raises(BbuqError, match="'speed', row 2"):
        Joint.from_data({"speed": cells})


@pytest.mark.parametrize(
    "head",
    [
        ["date,rain,flow", "#,mm/day,m³/s"],
        ["date,rain,flow", "yyyy-mm-dd,mm/day,m³/s"],
        ["Gauge 7, upper weir", "", "date,rain,flow", ",[mm/day],[m³/s]"],
        ["station,Weir,", "# date,rain,flow", "# -,(mm/day),(m³/s)"],
    ],
)
def test_a_row_of_units_gives_units_and_a_date_is_no_input(saved, head):
    path = saved(*head, *map("{},{},{}".format, DATES, SPEED, FLOW))
    joint = Joint.from_data(path)
    assert (joint.units, joint.doubts) == ({"rain": "mm/day", "flow": "m³/s"}, ())
    assert [marginal.mean for marginal in joint.marginals] == pytest.approx([SPEED.mean(), FLOW.mean()])
    assert empirical(path, column="flow").units == {"v": "m³/s"}


def test_a_heading_answers_to_its_name_and_its_unit_is_checked(saved):
    path = saved("day,speed (km/h)", *ROWS)
    assert Joint.from_data(path, ["speed"]).units == {"speed": "km/h"}
    assert empirical(path, column="speed (km/h)").marginals[0].mean == pytest.approx(SPEED.mean())
    assert "check that these are the same" in empirical(path, unit="knots").doubts[0]
    with pytest.raises(BbuqError, match="in km/h, but the study has it in m/h"):
        empirical(path, unit="m/h")
    with pytest.raises(
        BbuqError, match=r"no column is named 'wind'.*the file has 'day', 'speed \(km/h\)'\.$"
    ):
        empirical(path, column="wind")


def test_other_columns_show_what_a_mark_means_in_the_chosen_one(saved):
    assert read_measurements(saved("a\tb", "1,234\t0,5"), ["a"]).columns["a"].tolist() == [1.234]
    with pytest.raises(BbuqError, match=r"could be 1\.234 or 1234"):
        read_measurements(saved("a;b", "1.234;0,5"), ["a"])


def test_gaps_stay_in_their_rows_for_a_reader_that_allows_them(saved):
    measured = read_measurements(
        saved("time [s];level [m]", "0;n/a", "0,5;1,25", "1;", "1,5;2"), ["time", "level"]
    )
    np.testing.assert_equal(measured.columns, {"time": [0, 0.5, 1, 1.5], "level": [np.nan, 1.25, np.nan, 2]})
    assert measured.units == {"time": "s", "level": "m"}


def test_spellings_of_one_label_are_one_category(saved):
    labels = ["alu", "ALU", "alu", "b\u00e9ton", "be\u0301ton", "b\u00e9ton"] * 5
    for table in (saved("metal,speed", *map("{},{}".format, labels, SPEED)), {"metal": labels}):
        assert Joint.from_data(table, ["metal"]).categories["metal"].chances == {
            "alu": 0.5,
            "b\u00e9ton": 0.5,
        }

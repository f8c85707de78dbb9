"""The ways in which real solvers mislead. Each must give the right number, a failed run or a warning."""

import subprocess
from functools import partial
from pathlib import Path

import pytest

ngspice, ccx, gfortran, getdp = map(pytest.mark.needs, ("ngspice", "ccx", "gfortran", "getdp"))

RC = "RC\nV1 a 0 PULSE(0 1 0 1n 1n 1 2)\nR1 a b {{ r }}\nC1 b 0 1u\n"
MEASURE = ".tran 10u 3m\n.meas tran thalf when v(b)={{ level }}\n.end\n"
BEAM = (Path(__file__).parents[3] / "examples/calculix_beam/beam.inp.in").read_text()
STEEL = {"load": 100.0, "E": 2e11, "width": 0.02, "height": 0.02}
SPREAD = [{"x": value} for value in (1.234567890123456e-05, 1e-5, 450.0, -3.0)]


@pytest.fixture
def spice(wrap):
    def spice(deck, output, **settings):
        return wrap(
            ["ngspice", "-b", "c"], {"c.in": deck}, {"y": output}, templates={"c": "c.in"}, **settings
        )

    return spice


@ngspice
def test_ngspice_a_failed_measure(spice, run):
    adapter = spice(RC + MEASURE, {"regex": r"thalf.*=\s*(\S+)"})
    assert run(adapter, r=1000.0, level=0.5)["y"] == pytest.approx(0.693147e-3, rel=1e-3)
    assert "failed!" in run(adapter, r=1000.0, level=5.0).reason


@ngspice
def test_ngspice_an_aborted_analysis_pads_its_table(spice, run):
    deck = (
        RC
        + "B1 c 0 V=sqrt(0.5-v(b))\nR2 c 0 1k\n"
        + ".control\ntran 0.1m 3m\nlinearize\nprint v(b)\nquit\n.endc\n.end\n"
    )
    table = {"start": "^Index", "column": -1}
    assert "aborted" in run(spice(deck, table), r=1000.0).reason
    trusting = spice(deck, table, fail_on=["failed!"])
    assert len(run(trusting, r=1000.0)["y"]) == 31
    assert "aborted" in trusting.lint([{"r": 1000.0}])[0]


@ngspice
def test_ngspice_a_good_run_may_exit_1(spice, run):
    deck = RC + ".control\ntran 10u 3m\nmeas tran thalf when v(b)=0.5\n.endc\n.end\n"
    output = {"regex": r"^thalf\s*=\s*(\S+)"}
    assert run(spice(deck, output), r=1000.0).reason == "exit code 1"
    assert spice(deck, output, exit_codes=[0, 1]).read(run.folder)["y"] == pytest.approx(
        0.693147e-3, rel=1e-3
    )


@ngspice
@pytest.mark.parametrize(
    ("line", "warning"),
    [
        ("R1 a b {{ x | fortran('D16.8') }}", "ngspice misreads"),
        ("R1 a b ${r1}\nR2 b 0 {{ x }}", "holds ${r1}"),
    ],
)
def test_ngspice_numbers_it_would_misread(spice, line, warning):
    assert any(warning in text for text in spice(f"title\n{line}\n", {"regex": "y"}).lint(SPREAD))


@pytest.fixture
def beam(wrap):
    def beam(deck, job="beam"):
        tip = {"file": "beam.dat", "start": "displacements", "column": 3}
        return wrap(["ccx", "-i", job], {"beam.in": deck}, {"y": tip}, templates={"beam.inp": "beam.in"})

    return beam


@ccx
def test_calculix_a_missing_input_file(beam, run):
    assert "ERROR" in run(beam(BEAM, job="other"), **STEEL).reason


@ccx
@pytest.mark.parametrize(("keyword", "typo"), [("*CLOAD", "*CLAOD"), ("*NODE PRINT", "*NOD PRINT")])
def test_calculix_a_misspelt_keyword(beam, run, keyword, typo):
    assert "Card image" in run(beam(BEAM.replace(keyword, typo)), **STEEL).reason


@ccx
def test_calculix_cuts_fields_at_20_characters(beam, run):
    load = 1.234567890123456e-05
    assert run(beam(BEAM), **STEEL | {"load": -load})["y"] == pytest.approx(
        4 * load / (2e11 * 0.02**4), rel=2e-3
    )
    assert "CalculiX reads 20" in beam("{{ x | format('.15e') }}").lint(SPREAD)[0]


@pytest.fixture(scope="module")
def cards(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fortran")
    (folder / "cards.f90").write_text("""
        double precision a, b
        namelist /setup/ n
        read (*, '(F10.4,E12.5)') a, b
        read (*, setup)
        write (*, '(A,ES14.6)') 'y = ', a * b * n
        if (n == 1) stop 'NO CONVERGENCE'
        if (n == 2) write (*, '(A,F4.1)') 'y = ', a
        if (n == 3) write (*, '(A,F8.1)') 'y = ', sqrt(-a)
        if (n == 5) call sleep(60)
        end""")
    subprocess.run(["gfortran", "-o", "cards", "cards.f90"], cwd=folder, check=True)
    return [str(folder / "cards")]


CARDS = "{{ a | fortran('F10.4') }}{{ b | fortran('E12.5') }}\n&setup n={{ n }} /\n"


@gfortran
@pytest.mark.parametrize("deck", [CARDS, "{{ a }}     {{ b }}\n&setup n={{ n }} /\n"])
def test_fortran_reads_450_and_1e_minus_5_and_a_namelist_integer(wrap, run, cards, deck):
    assert run(wrap(cards, stdin=deck), a=450.0, b=1e-5, n=4) == {"y": 0.018}


@gfortran
def test_fortran_would_lose_the_exponent_of_the_last_field(wrap, cards):
    adapter = wrap(cards, stdin="    1.0000{{ x }}\n", require=["y ="])
    assert ["fixed-width" in text for text in adapter.lint(SPREAD)] == [True]


@gfortran
@pytest.mark.parametrize(("n", "reason"), [(1, "STOP"), (2, "overflowed"), (3, "not finite")])
def test_fortran_fails_and_exits_0(wrap, run, cards, n, reason):
    assert reason in run(wrap(cards, stdin=CARDS, fail_on=["^STOP"]), a=450.0, b=1.0, n=n).reason


@gfortran
def test_fortran_with_nothing_to_catch_stop_gets_a_warning(wrap, cards):
    assert ["STOP" in text for text in wrap(cards, stdin=CARDS).lint([{"a": 1.0, "b": 1.0, "n": 4}])] == [
        True
    ]


@gfortran
def test_fortran_keeps_its_last_words_when_killed(wrap, run, cards):
    assert "y =" in run(wrap(cards, stdin=CARDS, timeout=0.5), a=1.0, b=1.0, n=5).log


PROBLEM = """
Group { D = Region[1]; }
Jacobian { { Name J; Case { { Region All; Jacobian Vol; } } } }
Integration { { Name I; Case { { Type Gauss; Case { { GeoElement Line; NumberOfPoints 2; } } } } } }
FunctionSpace { { Name H; Type Form0;
  BasisFunction { { Name s; NameOfCoef c; Function BF_Node; Support D; Entity NodesOf[All]; } } } }
Formulation { { Name F; Type FemEquation; Quantity { { Name u; Type Local; NameOfSpace H; } }
  Equation { Galerkin { [ <<k>> * (1 + {u}^2) * Dof{u}, {u} ]; In D; Jacobian J; Integration I; }
             Galerkin { [ -1, {u} ]; In D; Jacobian J; Integration I; } } } }
Resolution { { Name R; System { { Name A; NameOfFormulation F; } }
  Operation { InitSolution[A]; IterativeLoop[<<steps>>, 1e-9, 1] { GenerateJac[A]; SolveJac[A]; } } } }
PostProcessing { { Name P; NameOfFormulation F;
  Quantity { { Name u; Value { Local { [ {u} ]; In D; Jacobian J; } } } } } }
PostOperation { { Name O; NameOfPostProcessing P;
  Operation { Print[ u, OnLine {{0.2,0,0}{0.8,0,0}} {1}, Format SimpleTable, File "u.txt" ]; } } }
"""
MESH = (
    "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n2\n1 0 0 0\n2 1 0 0\n$EndNodes\n"
    "$Elements\n1\n1 1 2 1 1 1 2\n$EndElements\n"
)


@getdp
def test_getdp_a_singular_system_and_a_loop_that_does_not_converge(wrap, run):
    problem = partial(
        wrap,
        ["getdp", "p.pro", "-solve", "R", "-pos", "O"],
        {"p.in": PROBLEM, "p.msh": MESH},
        {"y": {"file": "u.txt", "column": -1, "row": 1}},
        templates={"p.pro": "p.in"},
        files=["p.msh"],
        markers=["<<", ">>"],
    )
    adapter = problem()
    u = run(adapter, k=1.0, steps=100)["y"]
    assert u**3 + u == pytest.approx(1, abs=1e-6)
    assert "did NOT converge" in run(adapter, k=1.0, steps=3).reason
    assert "did NOT converge" in run(adapter, k=0.0, steps=3).reason
    assert "not finite" in problem(fail_on=[]).read(run.folder).reason


@getdp
def test_getdp_would_square_before_the_sign(wrap):
    adapter = wrap(["getdp", "p.pro"], {"p.in": "a = {{ x }}^2;"}, templates={"p.pro": "p.in"})
    assert ["Put brackets" in text for text in adapter.lint(SPREAD)] == [True]

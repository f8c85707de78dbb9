"""Tables in the layouts of solvers that the tests do not run. The text and the numbers are made up."""

import pytest

from bbuq_adapters.executable.outputs.scanning import UnreadableError

LAST = {"row": "last"}

GROMACS = """\
# Created by: gmx energy, version 2024.1
@    title "GROMACS Energies"
@    xaxis  label "Time (ps)"
@TYPE xy
@ view 0.15, 0.15, 0.75, 0.85
@ legend on
@ legend 0.78, 0.8
@ legend length 2
@ s0 legend "Potential"
@ s1 legend "Kinetic En."
@ s2 legend "Pressure"
    0.000000  -1200.500000  310.250000   4.500000
    1.000000  -1350.250000  322.750000  -2.250000
&
"""
LAMMPS = """\
LAMMPS (2 Aug 2023)
Lattice spacing in x,y,z = 1.68 1.68 1.68
Created orthogonal box = (0 0 0) to (8.4 8.4 8.4)
  1 by 1 by 1 MPI processor grid
Created 500 atoms
thermo_style custom step temp press
dump 1 all atom 100
Per MPI rank memory allocation (min/avg/max) = 2.6 | 2.6 | 2.6 Mbytes
   Step          Temp          Press
         0   3             -3.71
        50   1.6842         5.67
       100   1.6713         5.82
Loop time of 0.0412 on 1 procs for 100 steps with 500 atoms

Section |  min time  |  avg time  |  max time  |%varavg| %total
---------------------------------------------------------------
Pair    | 0.031      | 0.031      | 0.031      |   0.0 | 75.24
Neigh   | 0.008      | 0.008      | 0.008      |   0.0 | 19.42
"""
ENERGYPLUS = """\
Date/Time,ROOM:Zone Air Temperature [C](Hourly),Electricity:Facility [J](Daily) \n\
 01/01  22:00:00,20.5
 01/01  23:00:00,21.5
 01/01  24:00:00,22.5,61200.0
 01/02  01:00:00,19.5
"""
SU2_HISTORY = """\
"Inner_Iter",    "rms[Rho]"    ,       "CD"       ,       "CL"       \n\
           0,      -2.281000000,      0.0412000000,      0.2130000000
           1,      -2.804000000,      0.0231000000,      0.3270000000
"""
SU2_SCREEN = """\
Mach number: 0.8.
+--------------------------------------+
|  Inner_Iter|    rms[Rho]|          CD|
+--------------------------------------+
|           0|   -2.281000|    0.041200|
+--------------------------------------+
|  Inner_Iter|    rms[Rho]|          CD|
+--------------------------------------+
|           1|   -2.804000|    0.023100|

----------------------------- Solver Exit -------------------------------
Maximum number of iterations reached (ITER = 2) before convergence.
"""
FLUENT = """\
"drag-rfile"
"Time Step" "drag etc.."
("Time Step" "drag" "flow-time")
1 0.912 0.01
2 0.874 0.02
"""
TECPLOT = """\
TITLE = "Wall of case 3"
VARIABLES = "x", "skin friction"
ZONE I=2, F=POINT
0.0 0.0041
0.5 0.0032
"""
ABAQUS = """\
   THE FOLLOWING TABLE IS PRINTED FOR NODES BELONGING TO NODE SET TIP

       NODE FOOT-  U1             U2
            NOTE

         11      1.2500000E-04 -3.1000000E-03
         22     -1.2500000E-04 -3.2000000E-03

 MAXIMUM         1.2500E-04 -3.1000E-03
 AT NODE               11          11
"""
XFOIL = """\
       XFOIL         Version 6.99

 Calculated polar for: NACA 2412

 1 1 Reynolds number fixed          Mach number fixed

 xtrf =   1.000 (top)        1.000 (bottom)
 Mach =   0.000     Re =     1.000 e 6     Ncrit =   9.000  9.000

   alpha    CL        CD       CDp       CM     Top_Xtr  Bot_Xtr
  ------ -------- --------- --------- -------- -------- --------
   0.000   0.2400   0.00560   0.00050  -0.0520   0.6500   0.6800
   2.000   0.4500   0.00580   0.00080  -0.0480   0.5300   0.9700
"""
MOOSE = """\
Postprocessor Values:
+--------------+--------------+
| time         | peak         |
+--------------+--------------+
| 1.000000e+00 | 4.500000e+02 |
+--------------+--------------+

Time Step 2, time = 2, dt = 1
 0 Nonlinear |R| = 1.900000e+00
 Solve Converged!

Postprocessor Values:
+--------------+--------------+
| time         | peak         |
+--------------+--------------+
| 1.000000e+00 | 4.500000e+02 |
| 2.000000e+00 | 4.750000e+02 |
+--------------+--------------+
"""
NASTRAN_PAGE = """\
1    BRACKET                    MARCH   3, 2025  MSC Nastran  6/12/23   PAGE    {}

0                                                     SUBCASE 1

                    D I S P L A C E M E N T   V E C T O R

      POINT ID.   TYPE          T1             T2
"""
NASTRAN = f"""{NASTRAN_PAGE.format(11)}\
            10      G      0.0            0.0
            20      G      1.500000E-04  -2.500000E-03
{NASTRAN_PAGE.format(12)}\
            30      G      3.000000E-04  -1.500000E-03
1    BRACKET                    MARCH   3, 2025  MSC Nastran  6/12/23   PAGE    13
"""
SWMM = """\
  ******************
  Node Depth Summary
  ******************

  ---------------------------------------------------------------------
                                 Average  Maximum  Maximum  Time of Max
                                   Depth    Depth      HGL   Occurrence
  Node                 Type       Meters   Meters   Meters  days hr:min
  ---------------------------------------------------------------------
  J1                   JUNCTION     0.41     1.25    11.25     0  00:35
  17                   JUNCTION     0.52     1.75    10.75     0  00:40
  Out                  OUTFALL      0.20     0.60     8.60     0  00:45


  *******************
  Node Inflow Summary
"""
LS_DYNA = """\
 n o d a l   p r i n t   o u t   f o r   t i m e  s t e p       1     ( at time 1.0000000E-03 )

 nodal point  x-disp     y-disp      z-disp
      101  1.2500E-02-1.5000E-01-3.0000E-03

 n o d a l   p r i n t   o u t   f o r   t i m e  s t e p     250     ( at time 2.0000000E-03 )

 nodal point  x-disp     y-disp      z-disp
      101  1.7500E-02-2.5000E-01-4.0000E-03
"""
FDS = """\
s,C,kW/m2
Time,"ceiling","flux 1"
 0.0000000E+000, 2.0000000E+001, 0.0000000E+000
 5.0000000E+000, 8.4500000E+001, 1.2500000E+000
"""
OPENFAST = """\

Predictions were generated on 03-Mar-2025 at 10:15:02 using OpenFAST, compiled as a 64-bit application
 linked with  NWTC Subroutine Library; ElastoDyn; InflowWind

Description from the FAST input file: 5 MW turbine, wind of 12 m/s

Time\tRotSpeed\tGenPwr
(s)\t(rpm)\t(kW)
    0.0000\t 1.210E+01\t 0.000E+00
    0.0500\t 1.208E+01\t 4.870E+03
"""
CODE_ASTER = """\
#
#ASTER 15.06.00 CONCEPT tip CALCULE LE 03/03/2025 A 10:15:02 DE TYPE
#TABLE_SDASTER
 INTITULE   NOEUD    NUME_ORDRE   INST         DY
 K16        K8       I            R            R
 tip        N12                 1  5.00000E-01 -1.25000E-03
 tip        N12                 2  1.00000E+00 -2.50000E-03
"""
COMSOL = """\
% Model:              plate.mph
% Version:            COMSOL 6.1.0.252
% Nodes:              2
% x                       T (K)
0                         293.15
0.5                       310.65
"""
ELMER = "   1.000000000000E+000   3.105000000000E+002\n   2.000000000000E+000   3.187500000000E+002\n"
PROBES = """\
# Probe 0 (0.05 0.08 0.005)
# Probe 1 (0.05 0.02 0.005)
# Probe         0               1
# Time
0.1             101.5           99.5
0.2             102.5           98.5
"""


@pytest.mark.parametrize(
    ("text", "settings", "expected"),
    [
        (GROMACS, {"column": 2, **LAST}, -1350.25),
        (GROMACS, {"column": "Potential"}, [-1200.5, -1350.25]),
        (GROMACS, {"column": "Kinetic En.", "against": 1}, [310.25, 322.75]),
        (LAMMPS, {"column": "Temp"}, [3, 1.6842, 1.6713]),
        (LAMMPS, {"column": "Press", "against": "Step"}, [-3.71, 5.67, 5.82]),
        (LAMMPS, {"start": "^ *Step", "column": 3, **LAST}, 5.82),
        (LAMMPS, {"column": "avg time", "where": "^Pair"}, 0.031),
        (ENERGYPLUS, {"column": "ROOM:Zone Air Temperature [C](Hourly)"}, [20.5, 21.5, 22.5, 19.5]),
        (ENERGYPLUS, {"column": 2}, [20.5, 21.5, 22.5, 19.5]),
        (ENERGYPLUS, {"column": 3, "where": "24:00"}, 61200),
        (SU2_HISTORY, {"column": "CD", **LAST}, 0.0231),
        (SU2_SCREEN, {"column": "CD"}, [0.0412, 0.0231]),
        (FLUENT, {"column": "drag", "against": "flow-time"}, [0.912, 0.874]),
        (FLUENT, {"column": 2, **LAST}, 0.874),
        (TECPLOT, {"column": "skin friction"}, [0.0041, 0.0032]),
        (ABAQUS, {"start": "NODE SET TIP", "column": "U2"}, [-0.0031, -0.0032]),
        (ABAQUS, {"column": 3, **LAST}, -0.0032),
        (XFOIL, {"column": "CL"}, [0.24, 0.45]),
        (XFOIL, {"column": 3}, [0.0056, 0.0058]),
        (MOOSE, {"start": "^Postprocessor", "column": "peak"}, [450, 475]),
        (NASTRAN, {"start": "D I S P L A C E", "column": "T2"}, [0, -0.0025, -0.0015]),
        (NASTRAN, {"column": "T2"}, [0, -0.0025, -0.0015]),
        (SWMM, {"start": "Node Depth Summary", "column": 4}, [1.25, 1.75, 0.6]),
        (SWMM, {"start": "Node Depth Summary", "where": "^ *17 ", "column": 5}, 10.75),
        (LS_DYNA, {"start": "n o d a l", "column": 3, "match": "all"}, [-0.15, -0.25]),
        (FDS, {"column": "ceiling", "against": "Time"}, [20, 84.5]),
        (FDS, {"column": 3, **LAST}, 1.25),
        (OPENFAST, {"column": "GenPwr", **LAST}, 4870),
        (OPENFAST, {"column": 2}, [12.1, 12.08]),
        (CODE_ASTER, {"column": "DY", "against": "INST"}, [-0.00125, -0.0025]),
        (CODE_ASTER, {"column": -1, **LAST}, -0.0025),
        (COMSOL, {"column": "T (K)"}, [293.15, 310.65]),
        (ELMER, {"column": 2, **LAST}, 318.75),
        (PROBES, {"column": "Time"}, [0.1, 0.2]),
        (PROBES, {"column": "1", "against": "Time"}, [99.5, 98.5]),
        (PROBES, {"column": 2, "against": "Time"}, [101.5, 102.5]),
    ],
    ids=lambda value: next((name for name, text in globals().items() if text is value), None),
)
def test_a_solvers_table_gives_its_column(read_column, text, settings, expected):
    assert read_column(text, **settings).values == pytest.approx(expected, rel=0, abs=0)


def test_a_log_whose_rows_end_early_fails_where_it_is_cut_or_has_no_value(read_column):
    text = "time,T,E\n00:00,20.5,600\n01:00,21.5\n02:00,22.5\n"
    assert read_column(text, column="T").values.tolist() == [20.5, 21.5, 22.5]
    for cut in range(1, len("02:00,22.5\n")):
        with pytest.raises(UnreadableError, match=r"does not fit|cut short"):
            read_column(text[:-cut], column="T")
    with pytest.raises(UnreadableError, match="not a number"):
        read_column(text, column="E")


def test_rows_that_end_early_and_have_no_time_of_day_need_ragged(read_column):
    text = "step,T,E\n1,20.5,600\n2,21.5\n"
    with pytest.raises(UnreadableError, match="`ragged`"):
        read_column(text, column="T")
    assert read_column(text, column="T", ragged=True).values.tolist() == [20.5, 21.5]


@pytest.mark.parametrize("missing", ["#DIV/0!", "#N/A", "NA", "null", "Err:502"])
def test_a_last_value_that_is_missing_does_not_give_the_one_before(read_column, missing):
    with pytest.raises(UnreadableError):
        read_column(f"y\n1.5\n2.5\n{missing}\n", column="y", **LAST)

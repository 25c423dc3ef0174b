"""Finding a table in a file: no row is lost or invented without a message."""

import math
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fwask.text.tables import find_table


def column(text, which):
    table = find_table(text, which if isinstance(which, str) else None)
    index = table.index(which)
    return table.numbers(index, table.decimal_mark("", ".")).tolist(), [*table.remarks([index])]


XVG = """# gmx energy -f run.edr
@    title "Energies"
@    xaxis  label "Time (ps)"
@    yaxis  label "(K), (bar)"
@TYPE {}
@ view 0.15, 0.15, 0.75, 0.85
@ legend length 2
@ s0 legend "Temperature"
@ s1 legend "Pressure"
"""
RUN = """Per MPI rank memory allocation (min/avg/max) = 3.1 | 3.1 | 3.1 Mbytes
Step Temp E_pair E_mol TotEng Press
{0} {1}.5 -2.4 0 2.5 5.0
{2}{3} {1}.25 -0.7 0 2.5 15.9
Loop time of 0.2 on 1 procs for 100 steps with 800 atoms

99.7% CPU use with 1 MPI tasks x 1 OpenMP threads
Section |  min time  |  avg time  |  max time  |%varavg| %total
---------------------------------------------------------------
Pair    | 0.12643    | 0.12643    | 0.12643    |   0.0 | 61.15
Neigh   | 0.053694   | 0.053694   | 0.053694   |   0.0 | 25.97
Other   |            | 0.006263   |            |       |  3.03

Nlocal:    800 ave 800 max 800 min
Histogram: 1 0 0 0 0 0 0 0 0 0
"""
LOG = "LAMMPS\npair_coeff\t1 1 1.0 1.0 2.5\nrun\t\t100\n"
AC = "Freq.\tV(out)\tV(in)\n" + "1.0e+00\t(-5.0e-01dB,-1.0e+01°)\t(2.0e+00dB,3.0e+00°)\n" * 2
FORCES = "# Forces\n# CofR : (0 0 0)\n# Time\t{}\n1\t(1.5 2.5 3.5)\t(1 2 3)\n2\t(4 5 6)\t(7 8 9)\n"
SCOPE = "x-axis,1,2\nsecond,Volt,Volt\n+0.0E-06,+1.5E+00,-2.5E+00\n+1.0E-06,+3.5E+00,-4.5E+00\n"
PAGE = "Index time v(out)\n-----------------\n"


@pytest.mark.parametrize(
    ("text", "which", "numbers"),
    [
        (XVG.format("xy") + "0 300 1.5\n1 301 2.5\n", "Pressure", [1.5, 2.5]),
        (XVG.format("xy") + "0 300 1.5\n1 301 2.5\n&\n", "Time", [0, 1]),
        (XVG.format("xydy") + "0 300 9 1.5 8\n1 301 9 2.5 8\n", "Pressure", [1.5, 2.5]),
        (LOG + RUN.format(0, 5, "", 100), "Temp", [5.5, 5.25]),
        (LOG + "run 1\n" * 500 + RUN.format(0, 5, "", 100), "Temp", [5.5, 5.25]),
        (AC, 2, [-0.5, -0.5]),
        (AC, 3, [-10, -10]),
        (AC, "V(in)", [2, 2]),
        ("f\tV\n1\t1.5e+00,2.5e+00\n2\t3.5e+00,4.5e+00\n", 3, [2.5, 4.5]),
        (FORCES.format("total pressure"), 3, [2.5, 5]),
        (FORCES.format("(t_x t_y t_z)\t(p_x p_y p_z)"), "p_y", [2, 8]),
        ("1 ( 1.5 2.5 3.5 )\n2 ( 4 5 6 )\n", 4, [3.5, 6]),
        (SCOPE, "2", [-2.5, -4.5]),
        (SCOPE, "second", [0, 1e-6]),
        (SCOPE, "column2", [1.5, 3.5]),
        ("Length,2\nInterval,1e-6\nScale,5\n\nt,v\n0,1.5\n1,2.5\n", 2, [1.5, 2.5]),
        ("0.5\t1.5\n1.5\t2.5\n", "column2", [1.5, 2.5]),
        ("Time (s)  Force (N)\n0 1.5\n1 2.5\n", "Force (N)", [1.5, 2.5]),
        ("sample,t,A\n#1,1,2.5\n#2,2,3.5\n", "A", [2.5, 3.5]),
        ("t,A\n1,2.5\n24h,9.5\n", "A", [2.5, 9.5]),
        ("corner,A\nmin,1\ntyp,2\nmax,4\n", "A", [1, 2, 4]),
        ('t,B\n1,"3,520.25"\n2,"2,470"\n3,600.1\n', "B", [3520.25, 2470, 600.1]),
        ("t;B\n1;3.520,25\n2;1\u202f470\n3;600,1\n", "B", [3520.25, 1470, 600.1]),
        ("t v\n0 1.5 # the start\n1 2.5\n", "v", [1.5, 2.5]),
        (f"{PAGE}0 0 1\n1 1 2\n\f\n{PAGE}2 2 3\n", "v(out)", [1, 2, 3]),
        (
            "Length,3,,-2,0.5,\nSource,CH1,,-1,1.5,\nScale,5,,0,2.5\n,,,1,3.5\n",
            5,
            [0.5, 1.5, 2.5, 3.5],
        ),
        ("x y\n0 1\n0 2\n\n1 3\n1 4\n", "y", [1, 2, 3, 4]),
    ],
)
def test_what_programs_and_instruments_write_is_read_with_no_remark(text, which, numbers):
    assert column(text, which) == (numbers, [])


@pytest.mark.parametrize(
    ("text", "which", "numbers", "remark"),
    [
        (LOG + RUN.format(0, 5, "", 100) + RUN.format(100, 3, "", 200), "Temp", [3.5, 3.25], "5.5"),
        (LOG + RUN.format(0, 5, "WARNING: lost 1 atom\n", 100), "Temp", [5.5, 5.25], "WARNING"),
        ("t,y\n0,1\n1,2\nt,y\n0,3\n1,4\n", "y", [3, 4], "line 2"),
        (XVG.format("xy") + "0 300\n1 301\n&\n0 1.5\n1 2.5\n", "Temperature", [300, 301], "1.5"),
        ("s,A\na,1\nb,3\nMean,2\nSD,1.4\nn,2\n", "A", [1, 3], "Mean,2.*SD.*n,2"),
        ("s,A\na,1\nb,3\nStd. Dev.,1\nCV %,50\n95% CI,1\nSkew,0\n", "A", [1, 3], "Std.*1 more"),
        ("s;A\na;1\nb;3\nMittelwert;2\nStabw;1,4\n", "A", [1, 3], "Mittelwert.*Stabw"),
        ("s,A\na1,1\na2,3\nTotal,4\nb1,5\n", "A", [1, 3, 5], "Total"),
        ("t,A\n1,1\n2,2\n3,4\n,\n,7\n", "A", [1, 2, 4, 7], "last row .* the sum"),
        ("t,A\n1,1\n2,3\novernight,9\n", "A", [1, 3], "overnight"),
        ("t,A\nblank,0.1\n1,1\n2,3\n", "A", [1, 3], "blank"),
        ("t,A\n1,1\n#2,7\n3,3\n", "A", [1, 3], "#2,7"),
        ("s,A\na,1\n#b,7\nc,3\n", "A", [1, 3], "#b,7"),
        ("s,A,B\na,lost,lost\nb,1,2\nc,3,4\n", "A", [1, 3], "lost"),
        ("time,25,50\n0,1.5,2\n1,2.5,3\n", "25", [1.5, 2.5], "time,25,50"),
        ("s,A\na,1\nb,2\nc,6\nSnitt,3\n", "A", [1, 2, 6, 3], "last row .* the mean"),
        ("t,B\n1,25%\n2,50 %\n", "B", [0.25, 0.5], "25% is 0.25"),
    ],
)
def test_what_is_left_out_or_in_doubt_is_named(text, which, numbers, remark):
    found, remarks = column(text, which)
    assert found == numbers
    assert re.search(remark, " ".join(remarks))


@pytest.mark.parametrize(
    ("text", "which", "cause"),
    [
        ("t,A\n1,2.5\n2,3\n24h,9.5\n", "t", "line 4: '24h'"),
        ("t,A,B\n0,<LOD,<LOD\n1,2.5,0.3\n", "A", "line 2: '<LOD'"),
        ("t,A\nabout 0.5,3\n1,2\n2,3\n", "t", "line 2: 'about 0.5'"),
        ("s,A\nx,ND\ny,2\nz,3\n", "A", "line 2: 'ND'"),
        (" t u v\n 0.0 ****** ******\n 1.0 2.0 3.0\n", "u", "line 2.*overflowed"),
        ("t u\n0 1\n1 2\n**** ****\n", "u", "line 4.*overflowed"),
        ("t u v\n0 1 2\n1 2 3\n2 1.0-2.0\n", "u", "line 4 has 2 cells"),
        ("t,A\n1,2\n2,(3.5)\n3,4\n", "A", r"line 3: '\(3.5\)'"),
        ('t,A\n1,1.3\n2,"1,250"\n3,1.2\n', "A", "line 3: '1,250'"),
        ("t,A\n1,25%\n2,35\n", "A", "line 3: '35' lacks"),
        (SCOPE, "Volt", "2 columns are headed 'Volt'; give one of 2, 3"),
        (FORCES.format("total\tpressure"), "total", "give one of 2, 3, 4"),
        ("A\n1,5\n2,5\n", 1, "may part two columns or mark decimals"),
        ("no numbers\nhere\n", 1, "no table"),
    ],
)
def test_a_cell_that_cannot_be_read_is_named(text, which, cause):
    with pytest.raises(ValueError, match=cause):
        column(text, which)


def test_a_title_that_happens_to_fit_does_not_name_the_columns():
    table = find_table(f"Transient Analysis  Thu Dec 24  2026\n--------\n{PAGE}0 0 1\n1 1 2\n")
    assert [table.names(i)[0] for i in range(3)] == ["Index", "time", "v(out)"]


def test_a_shorter_second_curve_ends_in_gaps():
    text = "t1,A,t2,B\n1,2.5,1,7\n2,3.5,2,8\n3,4,,\n4,5,,\n5,6\n6,7\n"
    assert column(text, "A")[0] == [2.5, 3.5, 4, 5, 6, 7]
    assert [*map(math.isnan, column(text, "B")[0])] == [False] * 2 + [True] * 4


def test_a_long_table_is_read_whole():
    text = "t y\n" + "".join(f"{i} {i % 7}.5\n" for i in range(3000)) + "done\n"
    assert column(text, "y") == ([i % 7 + 0.5 for i in range(3000)], [])


TITLES = ["Run 7", "Sweep of 3 May", "# made by a solver", "", "Operator{0}Smith", "Range{0}10"]
FOOTERS = ["", "done", "Elapsed 3.2 s", "Mean{1}", "SD{1}", "Total:{1}", "# end", "3 rows written"]
INTERRUPTIONS = ["", "# a remark", "WARNING: the step was cut 2 times", "-----"]
DAMAGE = ["<LOD", "******", "ND", "24h", "lost", "#DIV/0!", "1.0-2.0"]


@st.composite
def files(draw):
    """A file, and for each row of its table the line and the cells."""
    separator = draw(st.sampled_from([",", ";", "\t", "  ", "|"]))
    width, count = draw(st.integers(2, 4)), draw(st.integers(4, 9))
    label = draw(st.sampled_from([None, None, "s{}", "#{}"]))
    timed = draw(st.booleans())
    rows = []
    for i in range(count):
        numbers = [draw(st.integers(-999, 999)) / 4 for _ in range(width)]
        numbers[0] = i + 0.5 if timed else numbers[0] + i / 64  # It never starts again.
        rows.append([*([label.format(i)] if label else []), *map(str, numbers)])
    for _ in range(draw(st.integers(0, 1))):
        row, start = rows[draw(st.sampled_from([0, 1, -1]))], draw(st.integers(0, width - 1))
        for i in range(start, draw(st.integers(start + 1, width))):
            row[i + bool(label)] = draw(st.sampled_from(DAMAGE))

    def some(texts, most):
        chosen = draw(st.lists(st.sampled_from(texts), max_size=most))
        return [
            text.format(separator, f"{separator}1.75" * (width - (not label))) for text in chosen
        ]

    lines = some(TITLES, 3)
    headed = draw(st.booleans())
    if headed:
        lines.append(separator.join([*(["name"] if label else []), *"tuvw"[:width]]))
    placed = []
    for row in rows:
        lines.append(separator.join(row))
        placed.append((len(lines), row))
        lines += some(INTERRUPTIONS, 1) if draw(st.integers(0, 5)) == 0 else []
    which = draw(st.integers(0, width - 1))
    asked = "tuvw"[which] if headed and draw(st.booleans()) else which + 1 + bool(label)
    return "\n".join(lines + some(FOOTERS, 3)), placed, which + bool(label), asked


@settings(max_examples=300)
@given(files())
def test_no_row_is_lost_or_invented_without_a_message(file):
    text, placed, index, asked = file
    damaged = any(cell in DAMAGE for _, row in placed for cell in row)
    try:
        table = find_table(text, asked if isinstance(asked, str) else None)
        numbers = table.numbers(table.index(asked), table.decimal_mark("", "."))
    except ValueError:
        assert damaged
        return
    cells = {line: row[index] for line, row in placed}
    read = dict(zip((row.number for row in table.body), numbers.tolist(), strict=True))
    assert read == {line: float(cells[line]) for line in read}
    lost = cells.keys() - read.keys()
    shown = {line for line, row in placed if row in table.headers}  # It has no number at all.
    assert lost <= shown | {line.number for line in table.left_out}
    assert damaged or not lost

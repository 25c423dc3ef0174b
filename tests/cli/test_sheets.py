"""A study that is driven from the shell, through spreadsheets."""

import csv
from pathlib import Path

import pytest

import fwask
from fwask.sheets.cells import agrees

STUDY = """
seed = 3
budget = 40
maximize = "yield"
subject_to = ["purity >= 98"]
[parameters]
celsius = { type = "integer", low = 20, high = 30, step = 5 }
hours = { low = 0.5, high = 12 }
solvent = { choices = ["water", 2.5] }
"""


@pytest.fixture
def lab(call):
    def lab(words, code=0):
        command, *rest = words.split()
        return call(command, "s.toml", *rest, code=code)

    Path("s.toml").write_text(STUDY)
    lab("ask -n 6 -o sheet.csv")
    return lab


def read(name="sheet.csv"):
    return list(csv.DictReader(Path(name).read_text("utf-8-sig").splitlines()))


def save(rows, name="in.csv", digits=15):
    """As Excel does where decimals have a comma."""

    def cell(item):
        try:
            return f"{float(item):.{digits}G}".replace(".", ",")
        except ValueError:
            return item

    with Path(name).open("w", encoding="cp1252", newline="") as file:
        writer = csv.DictWriter(file, [*{key: 0 for row in rows for key in row}], delimiter=";")
        writer.writeheader()
        writer.writerows({key: cell(item) for key, item in row.items()} for row in rows)


def filled(rows):
    return [row | {"yield": 50 + int(row["id"]) / 3, "purity": 99} for row in rows]


def edit(old, new):
    Path("s.toml").write_text(Path("s.toml").read_text().replace(old, new))


def trials(name="s.jsonl"):
    return fwask.load(name).trials


@pytest.mark.search
def test_a_whole_campaign(lab):
    rows, asked = read(), trials()
    assert list(rows[0]) == ["id", "celsius", "hours", "solvent", "yield", "purity"]
    rows[0] |= {"yield": 853, "purity": 99.5, "notes": "=trübe", "who": "me"}
    rows[1] |= {"yield": 88.25, "purity": 97.5}
    rows[2] |= {"yield": 86, "purity": 98.5, "celsius": 32}
    rows[3] |= {"yield": 70}
    save(rows[::-1])
    said = lab("import in.csv")
    assert said.startswith("0 added, 3 matched, 0 unchanged, 3 skipped")
    assert "purity is empty" in said and "celsius is 32" in said and "ignored: 'who'" in said
    assert [it.x for it in trials()[:2]] == [it.x for it in asked[:2]]
    assert fwask.load("s.jsonl").fun == 853 and trials()[0].info == {"notes": "=trübe"}

    rows[0]["yield"], rows[3]["purity"] = 85.3, 99
    save(rows)
    said = lab("import in.csv", code=1)
    assert "1 matched, 2 unchanged, 2 skipped, 1 contradicting" in said and "85.3, not 853" in said
    assert trials()[0].value == 853 and "1 replaced" in lab("import in.csv --replace")
    assert "fun: 86\n" in (said := lab("status")) and "outside: celsius: 32 is outside" in said
    lab("cancel 4")

    earlier = Path("s.jsonl").read_bytes()
    edit("high = 30", "high = 60")
    assert "fwask amend" in lab("ask", code=2)
    assert "celsius: high was 30, and is 60" in lab("amend")
    edit("2.5] }", '2.5, "oil"] }\nstirring = { low = 100, high = 900 }')
    edit('["water",', '["brine", "water",')
    assert "'stirring'" in lab("amend", code=2) and "stirring: new" in lab("amend stirring=300")
    edit(">= 98", ">= 97")
    assert "results: 4 kept" in lab("amend") and fwask.load("s.jsonl").fun == 88.25
    edit('maximize = "yield"', 'maximize = ["yield", "purity"]')
    lab("amend")
    assert [it.id for it in fwask.load("s.jsonl").front] == [1, 2, 0]
    assert "nothing to amend" in lab("amend")

    rows[5] |= {"yield": 60, "purity": 99.9}
    save(rows)
    assert "1 matched, 4 unchanged, 1 skipped" in lab("import in.csv")
    lab("ask -n 8 -o next.csv")
    now = trials()
    assert [it.value for it in now[:6]] == [85.3, 88.25, 86, 70, None, 60]
    assert [it.x for it in now[:6]] == [
        it.x | {"stirring": 300} | ({"celsius": 32} if it.id == 2 else {}) for it in asked
    ]
    assert len({str(it.x) for it in now}) == 14 and max(it.x["celsius"] for it in now) > 32
    assert Path("s.jsonl").read_bytes().startswith(earlier)


@pytest.mark.search
@pytest.mark.parametrize("digits", [10, 15])
@pytest.mark.parametrize("dropped", ["", "id", "celsius hours solvent"])
def test_rows_find_their_trials_whatever_digits_are_lost(lab, digits, dropped):
    asked, rows = [it.x for it in trials()], filled(read())
    save(
        [{k: it for k, it in row.items() if k not in dropped.split()} for row in rows],
        digits=digits,
    )
    assert lab("import in.csv").startswith("0 added, 6 matched")
    assert lab("import in.csv").startswith("0 added, 0 matched, 6 unchanged")
    assert [it.x for it in trials()] == asked
    assert [it.value for it in trials()] == pytest.approx([row["yield"] for row in rows])


@pytest.mark.search
def test_a_labs_own_numbers_are_not_taken_for_ids(lab):
    asked = trials()
    other = {"water": 2.5, "2.5": "water"}
    rows = [
        it | {"hours": 12.5 - float(it["hours"]), "solvent": other[it["solvent"]]} for it in read()
    ]
    save(filled(rows))
    said = lab("import in.csv")
    assert said.startswith("6 added, 0 matched") and "not this study's" in said
    assert trials()[:6] == list(asked) and "6 unchanged" in lab("import in.csv")


@pytest.mark.search
def test_a_row_that_was_added_to_a_sheet_is_not_taken_for_a_later_trial(lab):
    extra = {"id": 7, "celsius": 25, "hours": 3, "solvent": "water"}
    save(filled([*read(), extra]))
    assert lab("import in.csv").startswith("1 added, 6 matched")
    lab("ask -n 2")
    assert "7 unchanged" in lab("import in.csv") and trials()[7].status == "pending"


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"celsius": 320}, "line 3: parameter 'celsius': 320 is far outside"),
        ({"solvent": "watre"}, "did you mean 'water'"),
        ({"id": 0}, "both have the id 0"),
        ({"id": 77, "hours": ""}, "no trial 77"),
    ],
)
def test_a_slip_stops_the_import(lab, change, cause):
    rows, before = filled(read()), Path("s.jsonl").read_bytes()
    rows[1] |= change
    save(rows)
    assert cause in lab("import in.csv", code=2) and Path("s.jsonl").read_bytes() == before


def test_a_cancelled_result_is_not_brought_back_by_its_old_row(lab):
    save(filled(read()))
    lab("import in.csv")
    assert "unknown trial id 99" in lab("cancel 2 99", code=2) and trials()[2].status == "done"
    lab("cancel 2")
    assert "6 unchanged" in lab("import in.csv --replace") and trials()[2].status == "cancelled"
    assert "--replace" in lab("tell 2 yield=7", code=2)
    assert "did you mean 'yield'" in lab("tell 2 yeild=7 --replace", code=2)
    assert "which output" in lab("tell 2 7 --replace", code=2)
    lab("tell 2 yield=7 --replace")
    assert trials()[2].outputs == {"yield": 7, "purity": 99}


def test_an_output_that_is_measured_later_completes_its_trials(lab):
    save(filled(read()))
    lab("import in.csv")
    edit('maximize = "yield"', 'maximize = "yield"\nminimize = "cost"')
    assert "6 without 'cost'" in lab("amend")
    lab("export -o all.csv")
    save([row | {"cost": 5} for row in read("all.csv")[:2]])
    assert "2 matched" in lab("import in.csv")
    save([{"id": 2, "cost": 4, "notes": "weighed again"}])
    assert "1 matched" in lab("import in.csv")
    assert [it.value for it in trials()[:4]] == [5, 5, 4, None]
    assert trials()[1].outputs["yield"] == pytest.approx(50 + 1 / 3)


@pytest.mark.search
@pytest.mark.parametrize("digits", [15, 17])
def test_export_then_import_loses_nothing(lab, call, digits):
    rows = filled(read())
    rows[0] |= {"celsius": 22, "solvent": "water", "hours": 1, "notes": "-cloudy; 5"}
    rows[1] |= {"solvent": 2.5}
    rows[2] |= {"purity": "nan"}
    rows[3] |= {"notes": "spilt"}
    save(rows[:5])
    lab("import in.csv --replace")
    lab("cancel 3 5")
    edit(", 2.5]", "]")
    edit("high = 12", "high = 2")
    lab("amend")
    lab("ask -n 2")
    lab("export -o all.csv")
    save(read("all.csv"), digits=digits)
    Path("t.toml").write_text(Path("s.toml").read_text())
    assert call("import", "t.toml", "in.csv").startswith("8 added")
    for study in ("s.toml", "t.toml"):
        assert call("import", study, "in.csv").startswith("0 added, 0 matched")
    old, new = fwask.load("s.jsonl"), fwask.load("t.jsonl")
    assert new.trials == old.trials and new.best == old.best and "excluded" in new.trials[1].info
    assert [(it.info, it.error) for it in new.trials] == [(it.info, it.error) for it in old.trials]


def test_a_sheet_with_results_is_not_overwritten(lab):
    save(filled(read()[:2]), "sheet.csv")
    assert "2 results that the study lacks" in lab("ask -o sheet.csv", code=2)
    assert "existing folder" in lab("ask -o no/sheet.csv", code=2) and len(trials()) == 6
    lab("import sheet.csv")
    lab("ask --pending -o sheet.csv")
    assert [row["id"] for row in read()] == [*"23456"] and Path("sheet.1.bak.csv").exists()


@pytest.mark.parametrize(
    ("cell", "recorded", "same"),
    [
        (0.333333333, 1 / 3, True),
        (1.23457e-05, 1.2345678e-05, True),
        (0.33, 1 / 3, False),
        (100, 100.0004, False),
        (1234570, 1234567, False),
        (0, 1e-300, False),
    ],
)
def test_only_lost_digits_make_no_difference(cell, recorded, same):
    assert agrees(cell, recorded) == same

"""What a run says as it goes."""

import json
import logging
import re
import time

import fwask
from fwask.cli import main
from tests.helpers import BOX, sphere

SPACE = {"width": (1, 9), "depth": (1, 5)}


NEWS = r"""
import time

results = [5, 7, "one\ntwo", 3, "three"]

def f(x):
    time.sleep(0.3)
    if isinstance(result := results.pop(0), str):
        raise OSError(result)
    return result
"""


def test_with_no_terminal_a_run_logs_its_news(tmp_path, capfd):
    (tmp_path / "news.py").write_text(NEWS)
    study = tmp_path / "s.toml"
    study.write_text('budget = 5\nfunction = "news:f"\n[parameters]\na = { low = 0, high = 1 }')
    main(["run", str(study), "--json"])
    out, err = capfd.readouterr()
    lines = re.findall(r"^fwask: \d{4}-\d\d-\d\d \d\d:\d\d:\d\d (.*)", err, re.MULTILINE)
    assert [line for line in lines if line.startswith("trial")] == [
        "trial 0 is the new best: value = 5",
        "trial 2 failed: OSError: one two",
        "trial 3 is the new best: value = 3",
        "trial 4 failed: OSError: three",
    ]
    assert re.search(r"\d/5 trials, 0:00:\d\d so far, 0:00:\d\d left, best \d, \d failed", err)
    assert "\r" not in err and json.loads(out)["fun"] == 3


def test_the_time_left_does_not_count_start_up(monkeypatch, caplog):
    now = [time.time()]
    for clock in ("time", "monotonic"):
        monkeypatch.setattr(time, clock, lambda: now[0])

    def slow_to_start():
        now[0] += 3000
        return an_hour

    def an_hour(x):
        now[0] += 3600
        return 1.0

    with caplog.at_level(logging.INFO, "fwask"):
        fwask.minimize(fwask.PerWorker(slow_to_start), SPACE, 4)
    assert "1/4 trials, 1:50:00 so far, 3:00:00 left" in caplog.text
    assert "3/4 trials, 3:50:00 so far, 1:00:00 left" in caplog.text


def test_progress_shows_best_failures_and_time_left(capsys):
    values = iter([None, 2.5, 3])
    fwask.minimize(lambda x: next(values), BOX, 3, progress=True)
    shown = capsys.readouterr()
    assert "left, best 2.5, 1 failed" in shown.err and not shown.out
    fwask.minimize(sphere, BOX, 3)
    assert not capsys.readouterr().err

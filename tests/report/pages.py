"""Studies for the report's tests, and ways to read a page."""

import fwask

STUDY = """
budget = 30
seed = 0
minimize = "mass"
subject_to = "sag <= 2"
[parameters]
width = { low = 1, high = 9 }
depth = { low = 1, high = 5 }
[command]
run = ["awk", 'BEGIN {w = {{width}}; d = {{depth}}; if (w > 8) exit 3; print w * d, 500/w/d^3}']
env = { PASSWORD = "hunter2" }
outputs = { mass = '^(\\S+)', sag = ' (\\S+)' }
"""


def result_at(points, objective, space, **goals):
    """The result of evaluating just these points, in order."""
    return fwask.optimize(objective, space, len(points), x0=points, seed=0, **goals)


def figure(page, caption):
    return page.locator("figure", has=page.locator("figcaption", has_text=caption)).first


def traces(page, caption):
    found = figure(page, caption).locator(".plot").evaluate("(it) => it.data")
    return {trace.get("name"): trace for trace in found}


def column(page, name):
    place = page.locator("#trials th button").all_text_contents().index(name) + 1
    return page.locator(f"#trials tbody td:nth-child({place})").all_text_contents()


def filtered(page, name, words):
    """The ids that a filter leaves, in ascending order. The filter is then cleared."""
    field = page.get_by_label(f"Filter by {name}", exact=True)
    field.fill(words)
    ids = None if field.get_attribute("aria-invalid") == "true" else column(page, "id")
    field.fill("")
    return ids and sorted(map(int, ids))


def sort_by(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def drag_over(page, caption):
    """Zoom in on a plot with the mouse."""
    area = figure(page, caption).locator(".nsewdrag").first
    area.scroll_into_view_if_needed()
    box = area.bounding_box()
    page.mouse.move(box["x"] + 0.3 * box["width"], box["y"] + 0.2 * box["height"])
    page.mouse.down()
    page.mouse.move(box["x"] + 0.7 * box["width"], box["y"] + 0.7 * box["height"], steps=3)
    page.mouse.up()


def ranges(page, caption):
    plot = figure(page, caption).locator(".plot")
    return plot.evaluate("(it) => [it.layout.xaxis.range, it.layout.yaxis.range]")

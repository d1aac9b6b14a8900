"""The table of sources, against the model's parameters and the manual."""

from pathlib import Path

from geomquad.vehicle.parameters import NAMES
from identification.fit.equations import SENSOR_ERRORS
from identification.fit.sources import SOURCES
from identification.fit.stages import STAGES

WORDS = {"data sheet": "Data sheet", "cad": "CAD", "prior": "Typical value", "left out": "Zero"}


def manual_table():
    def said(rule):
        source = WORDS.get(rule.source) or f"Stage *{rule.stage}*"
        return source if rule.needs.__name__ == "always" else f"{source}, given {rule.needs.__doc__}"

    lines = []
    for row in (row for row in SOURCES if row.names[0] in NAMES):
        name = row.term.capitalize() or ", ".join(f"`{name}`" for name in row.names)
        rules = [said(rule) for rule in row.rules if rule.source != "unseen"]
        lines.append(f"| {name} | {'<br>'.join(rules) or 'Only you'} |")
    return "\n".join(lines)


def test_every_parameter_has_one_row_and_every_rule_a_stage():
    assert sorted(name for row in SOURCES for name in row.names) == sorted((*NAMES, *SENSOR_ERRORS))
    titles = {stage.__name__ for stage in STAGES if callable(stage)}
    assert {rule.stage for row in SOURCES for rule in row.rules} - {""} == titles


def test_the_manual_shows_the_same_table():
    assert manual_table() in (Path(__file__).parents[3] / "docs" / "model.md").read_text(), manual_table()

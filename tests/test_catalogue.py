"""The catalogue is the only list of outputs, alarms and reasons."""

import ast
from collections import Counter
from dataclasses import fields
from pathlib import Path

import numpy as np
import pytest

import flowsoft
from flowsoft.catalogue import alarms_of, outputs_of
from flowsoft.config.load import parse_config
from flowsoft.engine.reasons import explain, explain_all
from flowsoft.plant.asset import Asset
from flowsoft.plant.reasons import Reason
from tests.support.plant import Rig, config_text


@pytest.mark.parametrize("has_meter", [False, True])
def test_an_asset_that_is_no_valve_has_a_flow_and_its_own_results(has_meter):
    [valve] = parse_config(config_text(reference="5 t/h" if has_meter else None)).valves
    asset = Asset(*(getattr(valve, field.name) for field in fields(Asset)))
    tags = {"Flow", "MassFlow", "FlowUncertainty", "Total", "Health", "Reason"}
    assert {output.tag for output in outputs_of(asset)} == tags | (
        {"Deviation", "DeviationAlarm", "Drift", "BestFlow"} if has_meter else set()
    )
    assert [alarm.name for alarm in alarms_of(asset)] == ["deviation"] * has_meter


def test_any_number_of_reasons_may_hold_at_once():
    rig, random = Rig()(50), np.random.default_rng(0)
    codes = random.integers(0, 3, (100, 50, 1), np.uint8)
    codes[:-1, 25:] = codes[:-1, :25]  # these rows differ from an earlier one in the last reason alone
    reasons = {Reason((f"{n} is low", f"{n} is high")): each for n, each in enumerate(codes)}
    texts, index = explain_all(rig.engine.assets, rig.results._replace(reasons=reasons))
    for row in range(50):
        expected = "; ".join(
            f"{n} is {['low', 'high'][code - 1]}" for n, code in enumerate(codes[:, row, 0]) if code
        )
        assert texts[index[row, 0]] == explain(rig.engine.assets[0], reasons, row) == expected


def test_a_public_class_name_means_one_thing():
    trees = [ast.parse(path.read_bytes()) for path in Path(flowsoft.__file__).parent.rglob("*.py")]
    names = Counter(node.name for tree in trees for node in tree.body if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1 and not name.startswith("_")] == []

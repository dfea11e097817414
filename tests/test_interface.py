"""The public names are exactly those that the manual promises."""

import pkgutil
import re
from importlib import import_module
from pathlib import Path

import pytest

import correlator

PAGE = Path(__file__).resolve().parents[1] / "docs" / "python.md"
ROWS = re.findall(r"^\| `(correlator[\w.]*)` \|(.*)", PAGE.read_text(encoding="utf-8"), re.M)
PROMISED = {module: re.findall(r"`(\w+)`", names) for module, names in ROWS}


def test_every_public_module_is_in_the_manual():
    found = {module.name for module in pkgutil.iter_modules(correlator.__path__) if module.name[0] != "_"}
    assert {"correlator", *(f"correlator.{name}" for name in found - {"cli"})} == set(PROMISED)


@pytest.mark.parametrize("name", PROMISED)
def test_a_module_offers_the_promised_names_and_no_others(name):
    module = import_module(name)
    assert sorted(module.__all__) == sorted(PROMISED[name])
    for member in (getattr(module, public) for public in module.__all__):
        assert member.__doc__ or not callable(member)

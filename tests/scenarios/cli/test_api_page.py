import re

import netsim
from tests.support import ROOT


def test_the_api_page_has_every_public_name_once():
    page = (ROOT / "docs/api.md").read_text("utf-8")
    documented = re.findall(r"^::: netsim\.(\w+)$", page, re.MULTILINE)
    described = re.findall(r"^### `(\w+)`$", page, re.MULTILINE)
    assert sorted(documented + described) == sorted(netsim.__all__)

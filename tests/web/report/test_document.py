import base64
import re
from xml.etree import ElementTree

import numpy as np
import pytest

from modewatch.model.errors import InputError
from modewatch.web.report import plots
from modewatch.web.report.document import Chapter, write_document
from modewatch.web.report.table import Table

ODD = "<script>$\\frac$ 発電所\x01"


def test_names_stay_text_and_nothing_is_fetched(tmp_path):
    plot = plots.shapes([(ODD, {f"{ODD}.freq": 1, "B.freq": -0.5j})], ODD)
    write_document(tmp_path / "r.html", ODD, ODD, [Chapter(ODD, [ODD, Table([ODD], [[ODD], [None]]), plot])])
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert "<script" not in page
    assert {target[0] for target in re.findall(r'(?:src|href)="(data:|#|[^"]*)', page)} == {"d", "#"}
    picture = ElementTree.fromstring(base64.b64decode(plot.svg_base64))
    assert "<script>$\\frac$ 発電所 " in [node.text for node in picture.iterfind(".//{*}text")]


@pytest.mark.parametrize(("name", "cause"), [(".", "is a folder"), ("absent/r.html", "make the folder")])
def test_a_bad_place_is_named(tmp_path, name, cause):
    with pytest.raises(InputError, match=cause):
        write_document(tmp_path / name, "", "", [])


def test_unix_times_become_dates_and_relative_ones_stay_seconds():
    assert plots.on_axis([1_750_075_200.5])[0] == np.datetime64("2025-06-16T12:00:00.500")
    assert plots.on_axis([12.5])[0] == 12.5

"""Orbit files, as people and their programs save them again, give the same orbits."""

import pytest

from swarmfix.logs.orbits.read import read_entries
from swarmfix_core.base.errors import InputError

HEADER = (
    "OBJECT_NAME,NORAD_CAT_ID,EPOCH,MEAN_MOTION,ECCENTRICITY,INCLINATION,RA_OF_ASC_NODE,"
    "ARG_OF_PERICENTER,MEAN_ANOMALY\n"
)
ROW = "Zoë,99001,2026-03-01T12:00:00,15.5,0.001,51.6,211.2,17.7,85.6\n"
SAME = {
    "windows-1252": (HEADER + ROW).encode("cp1252"),
    "cyrillic comment": "# запись\n".encode("cp1251") + (HEADER + ROW).encode(),
    "decomposed accent": HEADER + ROW.replace("ë", "e\u0308"),
    "headings in words": HEADER.replace("_", " ").title() + ROW,
    "a number from a data frame": HEADER + ROW.replace("99001", "99001.0"),
}


@pytest.mark.parametrize("form", SAME)
def test_saved_forms_give_the_same_orbit(saved, form):
    (entry,) = read_entries(str(saved(SAME[form])))
    assert entry.labels[:2] == ("Zoë", "99001")
    assert [entry] == read_entries(str(saved(HEADER + ROW)))


def test_a_name_in_an_unknown_code_page_is_refused(saved):
    with pytest.raises(InputError, match="line 2: the text is not UTF-8"):
        read_entries(str(saved((HEADER + ROW.replace("Zoë", "Зоя")).encode("cp1251"))))

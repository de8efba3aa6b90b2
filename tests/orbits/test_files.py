"""Orbit files in, and an OEM out."""

import json
import math
from datetime import UTC, datetime

import numpy as np
import pytest
from beyond.io import ccsds
from click.testing import CliRunner
from sgp4.api import WGS72, Satrec
from sgp4.exporter import export_omm, export_tle

import swarmfix
from swarmfix.cli.solve import command as solve_command
from swarmfix.emulator.scenario import freeze_scenario, load_scenario
from swarmfix.logs.orbits.entries import unix_time
from swarmfix.logs.orbits.matching import read_orbits
from swarmfix_core.base.errors import InputError
from swarmfix_fusion.orbital.gravity import Gravity
from swarmfix_fusion.orbital.rough import rough_at

EPOCH = datetime(2026, 3, 1, tzinfo=UTC).timestamp()
NAMES = ["SAT A", "SAT B", "SAT C"]


def record(index):
    nudge, satellite = [(0, 0, 0), (4e-3, 3e-3, 1e-3), (-3e-3, -4e-3, 3e-3)][index], Satrec()
    angles = 1.0, 0.9 + nudge[0], 2 + nudge[1], 0.06566, 0.5
    satellite.sgp4init(
        WGS72, "i", 90001 + index, EPOCH / 86400 + 7306, 1e-4, 0, 0, 1e-3 + nudge[2], *angles
    )
    satellite.intldesg, satellite.classification = f"26001{'ABC'[index]}", "U"
    return Satrec.twoline2rv(*export_tle(satellite))


RECORDS = [record(index) for index in range(3)]
FIELDS = [export_omm(each, name) for each, name in zip(RECORDS, NAMES, strict=True)]


def states(seconds):
    rows = [each.sgp4(each.jdsatepoch, each.jdsatepochF + seconds / 86400) for each in RECORDS]
    return 1e3 * np.array([[*position, *velocity] for _, position, velocity in rows])


def oem(frame="TEME", system="UTC", centre="EARTH", date="2026-060T00:00:00"):
    text = "CCSDS_OEM_VERS = 2.0\nCREATION_DATE = 2026-03-01T00:00:00\nORIGINATOR = TEST\n"
    for name, state in zip(NAMES, states(0) / 1e3, strict=True):
        text += f"META_START\nOBJECT_NAME = {name}\nCENTER_NAME = {centre}\nREF_FRAME = {frame}\n"
        text += f"TIME_SYSTEM = {system}\nMETA_STOP\nCOMMENT a = b\n"
        text += f"{date} {' '.join(map(str, state))}\nCOVARIANCE_START\n1.0\nCOVARIANCE_STOP\n"
    return text


def tags(fields):
    return "".join(f"<{key}>{value}</{key}>" for key, value in fields.items())


def oem_xml():
    text = '<?xml version="1.0" encoding="UTF-8"?><oem xmlns="urn:ccsds"><body>'
    for name, state in zip(NAMES, states(0) / 1e3, strict=True):
        about = {"OBJECT_NAME": name, "CENTER_NAME": "Earth", "REF_FRAME": "TEME"}
        vector = dict(zip(["X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT"], state, strict=True))
        text += f"<segment><metadata>{tags(about | {'TIME_SYSTEM': 'UTC'})}</metadata><data>"
        text += f"<stateVector>{tags({'EPOCH': '2026-03-01T00:00:00Z'} | vector)}</stateVector>"
        text += "</data></segment>"
    return text + "</body></oem>"


def table(scale=1.0, header="time,node,x,y,z,vx,vy,vz"):
    rows = zip(NAMES, states(0) * scale, strict=True)
    return f"{header}\n" + "".join(f"{EPOCH},{n},{','.join(map(str, s))}\n" for n, s in rows)


TLES = "".join(
    "{:24}\r\n{}\r\n{}\r\n".format(name, *export_tle(each))
    for name, each in zip(NAMES, RECORDS, strict=True)
)
FORMS = {
    "tle": TLES,
    "json": json.dumps(FIELDS),
    "csv": "\n".join(",".join(map(str, row)) for row in [FIELDS[0], *map(dict.values, FIELDS)]),
    "kvn": "".join(
        "CCSDS_OMM_VERS = 2.0\n" + "".join(f"{key:20} = {value}\n" for key, value in each.items())
        for each in FIELDS
    ),
    "xml": "<ndm>{}</ndm>".format(
        "".join(f"<omm><segment><metadata>{tags(f)}</metadata></segment></omm>" for f in FIELDS)
    ),
    "oem": oem(),
    "oem in GPS time": oem(system="GPS", date="2026-03-01T00:00:18"),
    "oem in XML": oem_xml(),
    "table": table(),
    "table in km": table(1e-3, "time,node,x_km,y_km,z_km,vx (km/s),vy (km/s),vz (km/s)"),
}


def read(folder, text, nodes=("sat-a", "sat_b", "SAT C"), body="earth", encoding="utf-8"):
    (folder / "orbits").write_bytes(text.encode(encoding))
    return read_orbits(str(folder / "orbits"), nodes, body)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_sgp4_s_states(tmp_path, form, encoding):
    orbits = read(tmp_path, FORMS[form], encoding=encoding)
    gravity = Gravity.of("earth", orbits, EPOCH)
    found = rough_at(gravity, orbits.satellites, list(orbits.satellites), EPOCH + 60).states
    assert found[:, :3] == pytest.approx(states(60)[:, :3], abs=3)


@pytest.mark.parametrize("form", ["tle", "json"])
def test_nodes_match_by_catalogue_number_or_designator(tmp_path, form):
    orbits = read(tmp_path, FORMS[form], ["90003", "2026-001A", "stranger"])
    tilts = {name: each.inclination for name, each in orbits.satellites.items()}
    assert tilts == pytest.approx({"90003": 0.897, "2026-001A": 0.9}, abs=1e-5)


def test_time_scales_have_their_defined_offsets():
    leads = {s: unix_time("2016-06-01") - unix_time("2016-06-01", s) for s in ("TAI", "GPS", "TT")}
    assert leads == pytest.approx({"TAI": 36, "GPS": 17, "TT": 68.184})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("No GP data found", "has no orbit in it"),
        (TLES.replace("26001B", "27001B"), "line 5: TLE line 1 fails its checksum"),
        (TLES.replace("SAT", "BIRD"), "name each node as its satellite"),
        (TLES.replace("SAT B", "SAT A"), "several satellites called sat-a"),
        (oem(frame="ITRF2014"), "REF_FRAME is 'ITRF2014'; write it in inertial axes"),
        (oem(system="MET"), "TIME_SYSTEM is 'MET'"),
        (oem(centre="MOON"), "give body moon"),
        (oem(date="2026-02-30T00:00:00"), "is no date"),
        (FORMS["json"].replace("SGP4", "DSST"), "not SGP4; give an OEM"),
        (FORMS["xml"][:-9], "not valid XML"),
        (table(1e-3), "give body-centred metres"),
    ],
    ids=lambda value: value if len(value) < 60 else "",
)
def test_what_cannot_be_used_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


def ranges(start):
    rng, lines = np.random.default_rng(0), ["time,node_a,node_b,range"]
    for time in range(0, 3000, 30):
        for a, b in ((0, 1), (0, 2), (1, 2)):
            metres = math.dist(*states(time)[[a, b], :3]) + rng.normal(0, 0.1)
            lines.append(f"{start + time},{NAMES[a]},{NAMES[b]},{metres}")
    return "\n".join(lines) + "\n"


def test_dated_orbits_need_unix_times(tmp_path):
    (tmp_path / "log.csv").write_text(ranges(0))
    (tmp_path / "sats.tle").write_text(TLES)
    with pytest.raises(InputError, match="need ranges in Unix time"):
        swarmfix.solve(tmp_path / "log.csv", orbits=tmp_path / "sats.tle")


@pytest.mark.parametrize("axes", ["hill", "inertial"])
def test_another_library_reads_the_oem_of_tles_and_ranges(tmp_path, monkeypatch, axes):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "log.csv").write_text(ranges(EPOCH))
    (tmp_path / "sats.tle").write_text(TLES)
    line = f"log.csv --orbits sats.tle --every 300 --axes {axes} --oem out.oem --json"
    assert CliRunner().invoke(solve_command, line.split(), catch_exceptions=False).exit_code == 0
    tracks = ccsds.loads((tmp_path / "out.oem").read_text())
    then = datetime(2026, 3, 1, 0, 25)
    rows = [(track.name, row) for track in tracks for row in track if row.date.datetime == then]
    assert [(name, row.frame.name) for name, row in rows] == [(name, "TEME") for name in NAMES]
    found, true = np.array([list(row) for _, row in rows]), states(1500)
    assert np.abs(found - true)[:, :3].max() < 1e4
    misses, sizes = (np.diff(each, axis=0).reshape(2, 2, 3) for each in (found - true, true))
    assert (np.linalg.norm(misses, axis=2) < 5e-3 * np.linalg.norm(sizes, axis=2)).all()


@pytest.mark.parametrize("form", ["tle", "json", "oem", "table"])
def test_a_scenario_flies_an_orbit_file_and_is_frozen_without_it(tmp_path, form):
    (tmp_path / "orbits").write_text(FORMS[form])
    (tmp_path / "scene.toml").write_text('orbits = "orbits"\n')
    scenario = load_scenario(tmp_path / "scene.toml")
    (tmp_path / "frozen.json").write_bytes(freeze_scenario(scenario))
    (tmp_path / "orbits").unlink()
    frozen, true = load_scenario(tmp_path / "frozen.json"), states(60)[:, :3]
    assert (frozen.names, frozen.options) == (tuple(NAMES), scenario.options)
    assert frozen.states(60.0, "inertial")[0] == pytest.approx(true - true.mean(axis=0), abs=1)

import numpy as np
import pytest

import asteroid_reach as ar
from asteroid_reach.files.scenarios.starts import parse_start, read_starts
from asteroid_reach.spacecraft.mission.ends import body_states


@pytest.fixture
def read(tmp_path, small):
    def read(text):
        (tmp_path / "starts.csv").write_bytes(text.encode())
        return [
            body_states(small.body, start) for start in read_starts(tmp_path / "starts.csv", small.start, small.body)
        ]

    return read


@pytest.mark.parametrize(
    "text",
    [
        "radius,Notes,radial_velocity\n5200,first,0.1\n",
        "\ufeffsep=;\r\nRadius (km); radial_velocity_m_s;\r\n\r\n5.2; 0.1;\r\n;;\r\n",
        '# starts\nradial velocity\tradius\n"10 cm/s"\t5.2 km',
        "Radius (KM);Radial Velocity [M/S]\n5,2;0,1\n",
        "Radius;Radial velocity\n5.200,0;1,0E-01\n",
        "Radius in km;RadialVelocity\n5,200;0,100\n",
        'Radius,Radial velocity\n"5,200.00",0.1\n',
        '"Radius, km","Radial velocity, m/s"\n"5,2","0,1"\n',
        "Radius sweep, 12 May 2026,,\nStarts,1,\n,,\n,radius/km,radial_velocity\n0,5.2,0.1\n",
        "radius,radial_velocity,Owner\nkm,[cm/s],-\n5.2,10,none\n",
        "radius (km),radial_velocity (m/s)\n5.2 km,0.1 M/S\n",
        "No.\tDate\tRadius\tRadial velocity\n1\t2026-05-12\t5 200\t'0.1\n# checked\n",
        "  radius_km   radial_velocity\n        5.2               0.1\n",
        "start,radius_m,radial_velocity_m_s,least_time_s\n1,5200.0,0.1,\n",
        "radius（km）,radial_velocity\n５．２,０．１\n",
    ],
)
@pytest.mark.filterwarnings("error::UserWarning")
def test_any_way_of_saving_gives_the_same_start(read, text):
    np.testing.assert_allclose(read(text), [[5200, 0, 0, 0.1, -2.4, 0]])


@pytest.mark.parametrize("footer", ["Total,10300", "Made with the first survey,"])
def test_a_footer_is_no_start(read, footer):
    with pytest.raises(ar.InputError, match="line 4"):
        read(f"name,radius\na,5200\nb,5100\n{footer}\n")


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("radius,orbit\n1500,prograde\n", ['orbit = "prograde"']),
        ("Orbit;Radius\n-;km\n Retrograde ;1,5\n", ['orbit = "retrograde"']),
        ("radius  orbit  frame\n1500  prograde  inertial\n", ['orbit = "prograde"\nframe = "inertial"']),
        ("radius,longitude,orbit\n1500,1,prograde\n", ['orbit = "prograde"\nlongitude = 1']),
        (
            "radius,tangential_velocity,Frame\n1500,0,INERTIAL\n1500,0,body\n",
            ['tangential_velocity = 0\nframe = "inertial"', "tangential_velocity = 0"],
        ),
        (
            "radius,orbit,tangential_velocity,frame\n1500,prograde,,\n1500,,0.2,inertial\n",
            ['orbit = "prograde"', 'tangential_velocity = 0.2\nframe = "inertial"'],
        ),
    ],
)
def test_frame_and_orbit_mean_what_they_do_in_a_scenario(read, scenario_file, text, keys):
    files = (scenario_file(('"5100 m"', "1500"), ('tangential_velocity = "-2.4 m/s"', lines)) for lines in keys)
    expected = [body_states(scenario.body, scenario.start) for scenario in map(ar.load_scenario, files)]
    np.testing.assert_allclose(read(text), expected, atol=1e-12)


def test_an_orbit_replaces_the_whole_velocity_of_any_stored_start(small, read):
    circular, spin = (94.0475613 / 5100) ** 0.5, 2 * np.pi * 5100 / (4.07 * 3600)
    speeds = [start[4] for start in read("orbit\nprograde\nretrograde\n")]
    np.testing.assert_allclose(speeds, [circular - spin, -circular - spin])
    tilted = ar.State(radius=5100, latitude=0.2, radial_velocity=1, tangential_velocity=0, frame="inertial")
    for stored in (tilted, ar.Orbit(semi_major_axis=5100, inclination=2)):
        start = parse_start(["orbit=Prograde"], stored, small.body)
        np.testing.assert_allclose(body_states(small.body, start), [5100, 0, 0, 0, circular - spin, 0], atol=1e-9)


def test_a_frame_does_not_change_a_velocity_that_has_no_column(read):
    np.testing.assert_allclose(read("radial_velocity,frame\n0.1,inertial\n"), [[5100, 0, 0, 0.1, -2.4, 0]])


@pytest.mark.parametrize("delimiter", [",", ";", "\t"])
@pytest.mark.filterwarnings("error::UserWarning")
def test_a_label_may_begin_like_a_comment(read, delimiter):
    labels = ["#1a", "#run-1", "#3", "#N/A", "plain"]
    rows = [f"{label}{delimiter}{5200 + index}" for index, label in enumerate(labels)]
    text = "\n".join([f"id{delimiter}radius", "#checked", *rows, "#end"])
    assert [start[0] for start in read(text)] == [5200, 5201, 5202, 5203, 5204]


def test_a_remark_may_have_several_lines(read):
    assert len(read('radius,note\n5200,"first,\nand longer"\n5300,second\n')) == 2


def test_a_long_table_is_refused(read, monkeypatch):
    monkeypatch.setattr("asteroid_reach.files.scenarios.starts.MAX_STARTS", 3)
    assert len(read("radius\nm\n# a comment\n\n" + "5200\n" * 3)) == 3
    with pytest.raises(ar.InputError, match="over the limit of 3 rows"):
        read("radius\n" + "5200\n" * 4)


def test_a_lone_column_keeps_its_decimal_commas(read):
    assert [start[0] for start in read("radius\n5200,5\n5100\n")] == [5200.5, 5100]


@pytest.mark.parametrize("text", ["radius (km)\n5,200\n", 'radius\n"5,200"\n', "radius;latitude\n5.200;0\n"])
def test_a_number_with_two_readings_is_refused_with_both(read, text):
    with pytest.raises(ar.InputError, match="could be (5.2 or 5200|5200 or 5.2e.06)"):
        read(text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("radial_velocity;latitude\n1.200;0\n", "could be 1.2 or 1200"),
        ("radius,latitude\n#5100.5,0.1\n5200,0\n", "line 2, radius: '#5100.5' is not a number"),
        ("  radius (km)   latitude\n 5.2  0.1\n", r"'\(km\)' is not read"),
        ("raduis\n1\n", "Did you mean 'radius'"),
        ("Title\nraduis;latitude\n1;0\n", "line 2.*Did you mean 'radius'"),
        ("radius,latitude\n5200,5,0\n", "line 2"),
        ("radius;radial_velocity\n5200;1,250\n", "could be 1.25 or 1250"),
        ("radius (km)\n5200 m\n", "could be 5200 or 5.2e.06"),
        ("radius (km)\nm\n5200\n", "line 3.*could be 5200 or 5.2e.06"),
        ("radius (kg)\n5\n", "wrong dimension"),
        ("radius,latitude\n5200,\n", "line 2, latitude"),
        ("radius\n", "0 starts"),
        ("", "empty"),
        ("radius\n5200\n#DIV/0!\n", "line 3"),
        ("radius\n#N/A\n5200\n", "line 2"),
        ("PK\x03\x04", "workbook"),
        ("name,radius\na,\nb,5200\n", "line 2, radius: the cell is empty"),
        ("id,radius\n#run-1,n/a\nb,5200\n", "radius: 'n/a'"),
        ('radius,note\n5200,"first\n5300,second\n', "line 2: .*quotation marks"),
        ("radius,radial_velocity,Unit\n5200,10,cm/s\n", "'Unit' is not read"),
        ("radius,latitude\n5200,5\n", "line 2.*latitude has no unit. A bare number is in radians"),
        ("radius,latitude (deg)\n5200,95\n", r"line 2.*latitude: 95 deg is impossible. Give -90° to 90°\.$"),
        ("radius,orbit\n5200,polar\n", "line 2: orbit: 'polar' is unknown"),
        ("radius,frame\n5200,J2000\n", "line 2: frame: 'j2000' is unknown"),
        ("radius,orbit\n,prograde\n5200,prograde\n", "line 2, radius: the cell is empty"),
        ("radius,orbit\n5200,prograde\n5200,\n", "line 3, orbit: the cell is empty"),
        ("tangential_velocity,frame\n0,\n", "line 2, frame: the cell is empty"),
        ("orbit,tangential_velocity\nprograde,1\n", "line 2: tangential_velocity: orbit means a circle"),
        ("orbit,latitude\nprograde,0.1\n", "line 2: latitude: orbit means a circle"),
        ("semi_major_axis,orbit\n5200,prograde\n", "orbit and semi_major_axis mix"),
        ("radius,orbit type\n5200,Prograde\n", "'orbit type' is not read.*orbit"),
        ("radius,reference frame\n5200,inertial\n", "'reference frame' is not read.*frame"),
        ("radius\n5200,prograde\n", "line 2"),
    ],
)
def test_a_doubtful_table_is_refused(read, text, message):
    with pytest.raises(ar.InputError, match=message):
        read(text)

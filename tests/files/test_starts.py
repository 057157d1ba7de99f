import numpy as np
import pytest

import asteroid_reach as ar
from asteroid_reach.files.starts import read_starts


@pytest.fixture
def read(tmp_path, small):
    def read(text):
        (tmp_path / "starts.csv").write_bytes(text.encode())
        return [start.vector for start in read_starts(tmp_path / "starts.csv", small.start, small.body)]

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
        "  radius (km)   radial velocity\n          5.2               0.1\n",
        "start,radius_m,radial_velocity_m_s,least_time_s\n1,5200.0,0.1,\n",
        "radius（km）,radial_velocity\n５．２,０．１\n",
    ],
)
@pytest.mark.filterwarnings("error::UserWarning")
def test_any_way_of_saving_gives_the_same_start(read, text):
    np.testing.assert_allclose(read(text), [[5200, 0, 0, 0.1, -2.4, 0]])


@pytest.mark.parametrize("footer", ["Total,10300", "Made with the first survey,"])
def test_a_footer_is_no_start(read, footer):
    with pytest.warns(UserWarning, match="line 4.*footer"):
        assert len(read(f"name,radius\na,5200\nb,5100\n{footer}\n")) == 2


def test_a_lone_column_keeps_its_decimal_commas(read):
    assert [start[0] for start in read("radius\n5200,5\n5100\n")] == [5200.5, 5100]


@pytest.mark.parametrize("text", ["radius (km)\n5,200\n", 'radius\n"5,200"\n', "radius;latitude\n5.200;0\n"])
def test_of_two_readings_the_one_that_fits_is_taken_and_both_are_named(read, text):
    with pytest.warns(UserWarning, match="with a decimal point, and .* with a decimal comma"):
        assert read(text)[0][0] == 5200


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("raduis\n1\n", "Did you mean 'radius'"),
        ("Title\nraduis;latitude\n1;0\n", "line 2.*Did you mean 'radius'"),
        ("radius,latitude\n5200,5,0\n", "line 2"),
        ("radius;radial_velocity\n5200;1,250\n", "1250 in SI with a decimal point, and 1.25 with a decimal comma"),
        ("radius (km)\n5200 m\n", "5200 m, or 5200 km"),
        ("radius (km)\nm\n5200\n", "line 2.* m, or .* km"),
        ("radius (kg)\n5\n", "wrong dimension"),
        ("radius,latitude\n5200,\n", "line 2, latitude"),
        ("radius\n", "0 starts"),
        ("", "empty"),
        ("radius\n5200\n#DIV/0!\n", "line 3"),
        ("radius\n#N/A\n5200\n", "line 2"),
        ("PK\x03\x04", "workbook"),
    ],
)
def test_a_doubtful_table_is_refused(read, text, message):
    with pytest.raises(ar.InputError, match=message):
        read(text)

import numpy as np
import pytest

import asteroid_reach as ar

ICGEM = """The radius and norm of this model were fitted (Müller 2001).
product_type gravity_field
earth_gravity_constant 0.94D+02
radius 1.0d3
max_degree 2
norm unnormalized
end_of_head ====
gfc 0 0 1.0 0.0
gfc 2 0 -0.6909D-01 0.0 1e-9 0
gfc 2 2 0.2813D-01 0.0
"""
ROWS = """1, 0, 0.0, 0.0, 0, 0
1, 1, 0.0, 0.0, 0, 0
2, 0, -3.089798731309E-02, 0.0, 0, 0
2, 1, 0.0, 0.0, 0, 0
2, 2, 4.357880861153D-02, 0.0, 0, 0
"""


def read(tmp_path, text, **options):
    (tmp_path / "field").write_bytes(text.encode("cp1252"))
    return ar.read_gravity(tmp_path / "field", **options)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (ICGEM, {}),
        ("A label, 2 lines long\nRECORDS = 6\n1.0, 9.4E-08, 0.0, 2, 2, 1, 0.0, 0.0\n" + ROWS, {}),
        ("94.0, 1000.0 0.0, 2, 2, 1, 0.0, 0.0\r\n" + ROWS, {"length_unit": 1.0}),
        ("1.0, 9.4E-08, 0.0, 2, 2, 0, 0.0, 0.0\n2, 0, -0.06909, 0.0\n2, 2, 0.02813, 0.0\n", {}),
    ],
)
def test_each_format_gives_the_same_field(tmp_path, text, options):
    field, expected = read(tmp_path, text, **options), ar.load_scenario("close").body.gravity
    assert (field.gm, field.radius) == pytest.approx((94, 1000))
    np.testing.assert_allclose(field.coefficients, expected.coefficients, atol=1e-12)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1000.0, 94.0, 0.0, 2, 2, 1, 0.0, 0.0\n" + ROWS, "could be in km.*length_unit"),
        ("1000.0, 9.4E-08, 0.0, 2, 2, 1, 0.0, 0.0\n" + ROWS, "not clearly"),
        ("1.0, 9.4E-08, 0.0, 2, 2, 2, 0.0, 0.0\n" + ROWS, "normalisation state 2"),
        ("1.0, 9.4E-08, 0.0, 3, 3, 1, 0.0, 0.0\n" + ROWS, "states degree 3 but ends"),
        (ICGEM.replace("max_degree 2", "max_degree 2190") + "trnd 2 0 0.1 0.0\n", "body.degree"),
        (ICGEM.replace("radius 1.0d3\n", ""), "no readable radius"),
        (ICGEM.replace("radius 1.0d3", "radius 1.0d3\nradius 2"), "both"),
        (ICGEM.replace("unnormalized", "schmidt"), "norm"),
        (ICGEM.replace("0.2813D-01", "0,2813D-01"), "line 10"),
        (ICGEM.replace("end_of_head", ""), "end_of_head"),
        (ICGEM + "gfc 2 2 0.1 0.0\n", "twice"),
        (ICGEM + "trnd 2 0 0.1 0.0\n", "static"),
        ("hello", "neither"),
    ],
    ids=lambda text: text[-20:],
)
def test_an_ambiguous_or_broken_field_is_refused(tmp_path, text, message):
    with pytest.raises(ar.InputError, match=message):
        read(tmp_path, text)


def full(by_order, degree=4):
    pairs = sorted(zip(*np.tril_indices(degree + 1), strict=True), key=lambda pair: pair[:: -1 if by_order else 1])
    rows = [f"gfc {n} {m} {0.01 * (n > 1) + (n == 0):.6e} {0.002 * (n > 1 and m > 0):.6e}\n" for n, m in pairs]
    return f"gravity_constant 94\nradius 1000\nmax_degree {degree}\nend_of_head\n", "".join(rows)


@pytest.mark.slow
@pytest.mark.parametrize("by_order", [False, True])
@pytest.mark.parametrize("degree", [None, 2])
def test_a_full_table_that_is_cut_anywhere_is_refused(tmp_path, by_order, degree):
    head, rows = full(by_order)
    assert read(tmp_path, head + rows[:-1], degree=degree).coefficients[1, 2, 2] == 0.002
    for length in range(len(rows) - 1):
        with pytest.raises(ar.InputError):
            read(tmp_path, head + rows[:length], degree=degree)


def test_a_typed_list_may_leave_out_its_zeros(tmp_path, recwarn):
    head = full(False)[0]
    assert read(tmp_path, head + "gfc 2 0 -0.01 0\ngfc 2 2 0.02 0\ngfc 4 0 0.003 0").coefficients[0, 4, 0] == 0.003
    assert not recwarn
    with pytest.warns(UserWarning, match="may be cut short"):
        read(tmp_path, head + "gfc 2 0 -0.01 0\ngfc 3 0 0.02 0\ngfc 4 0 0.003 0")


@pytest.mark.parametrize(
    "prose",
    [
        "radius 16 km was assumed at first\nmax_degree 4 was tried\n",
        "norm constraint\nproduct_type is given below\nend_of_head closes the header\n",
        "norm fully_normalized coefficients were converted\ngfc rows follow\n",
    ],
)
def test_prose_and_comments_change_nothing(tmp_path, prose):
    field = read(tmp_path, prose + ICGEM.replace("gfc 2 2", "# sectoral\ngfc 2 2") + "\nEnd of model, 12 May 2001\n")
    assert (field.gm, field.radius) == (94, 1000)
    np.testing.assert_array_equal(field.coefficients, read(tmp_path, ICGEM).coefficients)


LABEL = """DESCRIPTION = "
   Degree: 2
   Coefficients Normalized: Yes
   Reference Radius: 1.0km
   Reference Longitude: 0.0 degrees
   Gravitational Constant, GM: 9.4E-08 km^3/s^2
                        +/- 2E-12 km^3/s^2"
"""
COLUMNS = 'NAME = "REFERENCE RADIUS"\nUNIT = "KILOMETER"\n0 coefficients are unnormalized\n'


@pytest.mark.parametrize(
    ("text", "label", "options", "radius"),
    [
        (ROWS.replace(",", " "), LABEL, {}, 1e3),
        (LABEL + ROWS, "", {}, 1e3),
        ("2 0 -0.06909 0\n2 2 0.02813 0\n", LABEL.replace("Yes", "No"), {}, 1e3),
        (ROWS, "They are fully normalized, for GM = 94 m**3/s**2. The reference radius is 1000 m.", {}, 1e3),
        ("degree,order,c,s\n" + ROWS + "# end\n", "", {"gm": 94, "reference_radius": 1000, "normalised": True}, 1e3),
        ("2;0;-0,06909;0\n2;2;0,02813;0\n", "", {"gm": 94, "reference_radius": 1000, "normalised": False}, 1e3),
        ("1000.0, 94.0, 0.0, 2, 2, 1, 0.0, 0.0\n" + ROWS, COLUMNS, {}, 1e6),
        ("1000.0, 94.0, 0.0, 2, 2, 1, 0.0, 0.0\n" + ROWS, COLUMNS + LABEL, {}, 1e3),
        ("1000, 94, 0, 2, 2, 1\n" + ROWS, "", {"length_unit": "km"}, 1e6),
    ],
)
def test_the_constants_come_from_the_header_the_label_or_the_caller(tmp_path, text, label, options, radius):
    (tmp_path / "FIELD.LBL").write_text(label)
    field = read(tmp_path, text, **options)
    assert (field.gm, field.radius) == pytest.approx((94 * (radius / 1e3) ** 3, radius))
    np.testing.assert_allclose(field.coefficients, ar.load_scenario("close").body.gravity.coefficients, atol=1e-12)


@pytest.mark.parametrize(
    ("text", "label", "options", "message"),
    [
        (ROWS, "", {}, "no header.*Set body.gm and body.reference_radius"),
        (ROWS, "", {"gm": 94, "reference_radius": 1}, "no real body"),
        (ROWS, LABEL.replace("Degree: 2", "Degree: 3"), {}, "states degree 3"),
        (ROWS, LABEL.replace("0.0 degrees", "12 degrees"), {}, "reference longitude"),
        (ROWS, LABEL + "GM = 50 m^3/s^2", {}, "both 50 and 94"),
        (ROWS, LABEL + "They were unnormalized", {}, "body.normalised"),
        (ICGEM, "", {"gm": 95}, "body.gm: 95.0 conflicts with 94"),
        (ICGEM, "", {"normalised": True}, "body.normalised: True conflicts with False"),
    ],
)
def test_missing_or_conflicting_constants_are_refused(tmp_path, text, label, options, message):
    (tmp_path / "field.lbl").write_text(label)
    with pytest.raises(ar.InputError, match=message):
        read(tmp_path, text, **options)


NORMALISED_C20, UNNORMALISED_C20 = -3.089798731309e-02, -3.089798731309e-02 / 5**0.5
CLEAR = {
    "The spherical harmonic coefficients are fully normalized.": True,
    'DESCRIPTION = "A field of Eros.  The coefficients\n  are normalised"\nEND': True,
    "# Eros, degree 2\n# Coefficients are fully normalized.": True,
    'COEFFICIENTS_NORMALIZED = "TRUE"': True,
    "COEFFICIENTS_NORMALIZED = FALSE\nEND": False,
    "The coefficients are not\n   normalized.": False,
    "THE COEFFICIENTS ARE NOT\nNORMALIZED": False,
    "Normalization: none": False,
    "<description>The coefficients are un-normalized.</description>": False,
    "<gr:normalized>false</gr:normalized>": False,
    COLUMNS + "Normalized: yes": True,
}
UNCLEAR = [
    "The coefficients are not fully normalized",
    "The coefficients have not been normalized.",
    "not\nnormalized",
    "The coefficients were never normalised.",
    "It is not true that\nthe coefficients are normalized.",
    'Do not assume "the coefficients are normalized".',
    "The coefficients are normalized\nin another sense.",
    "The coefficients are normalized, but not fully.",
    "The coefficients are Schmidt semi-normalized.",
    "No normalization was applied.",
    "They lack the usual normal-\nization.",
    "UNNORMALIZED = TRUE",
    "NORMALIZATION_STATE = 0",
    "Normalized: yes\nNormalized: no",
]


def with_statement(tmp_path, statement, place, **options):
    """Returns C20 of a field that has `statement` in that place, and no other word on its normalisation."""
    (tmp_path / "field.lbl").write_text(statement if place == "label" else "")
    if place == "icgem":
        head = f"{statement}\n\ngravity_constant 94\nradius 1000\nmax_degree 2\nend_of_head\n"
        text = f"{head}gfc 2 0 {NORMALISED_C20} 0\ngfc 2 2 0.01 0\n"
    else:
        text = {"label": ROWS, "above": f"{statement}\n{ROWS}", "below": f"{ROWS}{statement}\n"}[place]
    return read(tmp_path, text, gm=94, reference_radius=1000, **options).coefficients[0, 2, 0]


@pytest.mark.parametrize("place", ["label", "above", "below", "icgem"])
def test_only_a_clear_statement_of_the_normalisation_is_taken(tmp_path, place):
    for statement, normalised in CLEAR.items():
        expected = NORMALISED_C20 if normalised else UNNORMALISED_C20
        assert with_statement(tmp_path, statement, place) == pytest.approx(expected), statement
    for statement in UNCLEAR:
        with pytest.raises(ar.InputError, match="does not clearly say.*Set body.normalised"):
            with_statement(tmp_path, statement, place)
        assert with_statement(tmp_path, statement, place, normalised=False) == pytest.approx(UNNORMALISED_C20)


@pytest.mark.parametrize("first", [False, True])
@pytest.mark.parametrize("line", ["norm not normalized", "norm = unnormalized", "NORM: UNNORMALISED # as fitted"])
def test_an_icgem_norm_as_people_type_it(tmp_path, line, first):
    text = ICGEM.partition("\n")[2].replace("norm unnormalized\n", "" if first else f"{line}\n")
    field = read(tmp_path, f"{line}\n{text}" if first else text)
    np.testing.assert_array_equal(field.coefficients, read(tmp_path, ICGEM).coefficients)


@pytest.mark.parametrize(
    "line", ["norm", "norm none applied", "norm not fully_normalized", "norm fully_normalized\nnorm not normalized"]
)
def test_any_other_icgem_norm_is_left_to_the_user(tmp_path, line):
    text = ICGEM.replace("norm unnormalized", line)
    with pytest.raises(ar.InputError, match="Set body.normalised"):
        read(tmp_path, text)
    field = read(tmp_path, text, normalised=False)
    np.testing.assert_array_equal(field.coefficients, read(tmp_path, ICGEM).coefficients)


def test_an_icgem_header_in_kilometres_is_not_read_as_metres(tmp_path):
    text = ICGEM.replace("0.94D+02", "9.4e-8").replace("1.0d3", "1.0 km")
    with pytest.raises(ar.InputError, match="radius in km.*body.length_unit"):
        read(tmp_path, text)
    field = read(tmp_path, text, length_unit="km")
    assert (field.gm, field.radius) == pytest.approx((94, 1000))


def test_a_scenario_gives_a_bare_table_its_constants(tmp_path, scenario_file):
    (tmp_path / "field.csv").write_text(ROWS)
    lines = f'[body]\ngravity = "{(tmp_path / "field.csv").as_posix()}"\nreference_radius = "0.9 km"'
    with pytest.raises(ar.InputError, match="normalised or unnormalised.*body.normalised"):
        ar.load_scenario(scenario_file(("[body]", lines)))
    field = ar.load_scenario(scenario_file(("[body]", f"{lines}\nnormalised = true"))).body.gravity
    assert (field.gm, field.radius, field.degree) == (94.0475613, 900, 2)

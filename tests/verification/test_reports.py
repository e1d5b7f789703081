import csv
import math
from xml.etree import ElementTree

import numpy as np
import pytest

from formc import *

mesh = UnitIntervalMesh(4)


def powers(mesh):
    h = 1 / mesh.num_cells
    return {"square": 3 * h**2, "root": math.sqrt(h)}


def test_a_study_measures_rates_and_judges_them():
    study = convergence_study(powers, mesh, {"square": 2, "root": 1}, refinements=2)
    assert study.sizes == [1 / 4, 1 / 8, 1 / 16]
    assert study.rates == pytest.approx({"square": 2, "root": 0.5})
    assert not study
    assert str(study).endswith("The root error goes like h^0.50, not h^1.\nFAILED")
    assert convergence_study(powers, [mesh, UnitIntervalMesh(11)], {"square": 2})
    with pytest.raises(FormcError, match="expected="):
        bool(convergence_study(powers, mesh))


@pytest.mark.parametrize("error", [math.nan, math.inf, 1.0])
def test_an_error_that_does_not_fall_fails(error):
    assert not convergence_study(lambda mesh: error, mesh, 1)


def test_an_error_that_is_lost_at_last_fails():
    assert not convergence_study(
        lambda m: m.num_cells**-2.0 if m.num_cells < 32 else math.nan, mesh, 2
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((1.0, mesh), "function from a mesh"),
        ((powers, [mesh, mesh]), "coarse to fine"),
        ((powers, mesh, {"cube": 3}), "same names"),
        ((lambda mesh: None, mesh), "must be a number"),
    ],
)
def test_mistakes_in_a_study(arguments, message):
    with pytest.raises(FormcError, match=message):
        convergence_study(*arguments)


def test_csv(tmp_path):
    study = convergence_study(powers, mesh, {"square": 2}, refinements=1)
    text = study.to_csv(tmp_path / "rates.csv")
    assert (tmp_path / "rates.csv").read_text() == text
    first, second, *_ = csv.DictReader(text.splitlines())
    assert (first["name"], first["rate"], float(first["error"])) == ("square", "", 3 / 16)
    assert [float(second[key]) for key in ("size", "rate", "expected")] == [1 / 8, 2, 2]


@pytest.fixture
def heat():
    V = FunctionSpace(mesh, "P", 1)
    u, v, (x,) = Function(V), TestFunction(V), SpatialCoordinate(mesh)
    F = (Dt(u) * v + u.dx(0) * v.dx(0)) * dx
    return F, sin(2 * x + Constant(0.0)), u, v


def test_a_report_plots_and_exports_both_studies(heat):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    pyplot.switch_backend("agg")
    report = verify(*heat[:2])
    ax = report.plot()
    errors, slope = ax.lines[:2]
    assert (ax.get_xscale(), ax.get_yscale(), len(ax.figure.axes)) == ("log", "log", 2)
    assert list(errors.get_ydata()) == report.errors["L2"]
    assert np.polyfit(*np.log(slope.get_data()), 1)[0] == pytest.approx(2)
    pyplot.close(ax.figure)
    assert {row["refined"] for row in csv.DictReader(report.to_csv().splitlines())} == {"h", "dt"}


def test_names_stay_text_in_html(heat):
    F, exact, u, v = heat
    c = Constant(1.0, "<script>&$")
    report = verify(F + c * u * v * dx, exact, lambda u: Dt(u) - u.dx(0, 0) - c * u)
    page = ElementTree.fromstring(f"<div>{report._repr_html_()}</div>")
    assert {element.tag for element in page.iter()} <= {"div", "p", "b", "table", "tr", "th", "td"}
    assert "".join(page.itertext()).endswith("FAILED")
    assert "2 <script>&$ u" in str(report)

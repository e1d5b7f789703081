"""Independent routes to one tensor must agree, whatever the form."""

import numpy as np
import pytest
from random_forms import RandomForms, assert_close, form_of

from formc import *
from formc.codegen.jit import host


@pytest.mark.parametrize("seed", range(60))
def test_exact_equals_quadrature_and_native_equals_numpy(seed):
    terms = RandomForms(seed).terms(rank=(2, 1, 2, 0)[seed % 4])
    native = assemble(form_of(terms, scheme=(None, "exact", "quadrature")[seed % 3]))
    settings.backend = "numpy"
    for scheme in ("exact", "quadrature", None):
        assert_close(assemble(form_of(terms, scheme=scheme)), native)


@pytest.mark.parametrize("seed", range(100, 130))
def test_assembly_is_additive(seed):
    terms = RandomForms(seed).terms(rank=seed % 3, count=3, smooth=True)
    whole = assemble(form_of(terms))
    settings.backend = "numpy"
    assert_close(sum(assemble(form_of([term])) for term in terms), whole)


@pytest.mark.parametrize("seed", range(200, 220))
def test_action_adjoint_and_system_match_the_matrix(seed):
    settings.backend = "numpy"
    forms = RandomForms(seed)
    a, L = (form_of(forms.terms(rank, smooth=True)) for rank in (2, 1))
    A, w = assemble(a), forms.function(forms.V)
    assert_close(assemble(action(a, w)), A @ w.values)
    assert_close(assemble(action(action(a, w), w)), w.values @ A @ w.values)
    assert_close(assemble(adjoint(a)), A.T)
    assert_close(assemble(lhs(a - L)), A)
    assert_close(assemble(rhs(a - L)), assemble(L))


@pytest.mark.parametrize("seed", range(300, 330))
def test_derivatives_leave_a_second_order_taylor_remainder(seed):
    settings.backend = "numpy" if seed % 5 else "native"
    forms = RandomForms(seed)
    w, direction = forms.w, forms.function(forms.V).values / 20
    terms = forms.terms(rank=seed % 2, smooth=True)
    F = form_of(
        [
            (f * sin(1 + forms.jet(w, m)) * exp(w**2 if m != dS(forms.mesh) else avg(w**2)), m)
            for f, m in terms
        ]
    )
    if F.rank == 0 and seed % 4:
        F = derivative(F, w)
    value, slope, start = assemble(F), assemble(derivative(F, w)) @ direction, w.values.copy()

    def remainder(step):
        w.values = start + step * direction
        return np.linalg.norm(assemble(F) - value - step * slope)

    coarse, fine = remainder(2e-3), remainder(1e-3)
    assert fine == pytest.approx(coarse / 4, rel=0.05, abs=1e-14 * np.linalg.norm(value))


@pytest.mark.parametrize("seed", range(400, 420))
def test_the_paths_for_large_meshes_agree_with_numpy(seed, monkeypatch):
    """Threads, the native pattern, reordering and prefetching, with fields that share elements.

    Each SIMD width that a machine may have is tried: LLVM splits vectors that are too wide.
    """

    def form():
        forms = RandomForms(seed)
        forms.V = forms.V * forms.space() * forms.V
        return form_of(forms.terms(rank=1 + seed % 2, count=3, smooth=seed % 5 == 0))

    settings.backend = "numpy"
    expected = assemble(form())
    settings.backend, settings.num_threads = "native", 3
    monkeypatch.setattr(host(), "width", (2, 4, 8)[seed % 3])
    monkeypatch.setattr("formc.codegen.run_native.WORK_PER_THREAD", 1)
    monkeypatch.setattr("formc.codegen.scatter.Job.is_scattered", lambda job: True)
    monkeypatch.setattr("formc.assembly.graph.MIN_NATIVE_ENTRIES", 0)
    monkeypatch.setattr("formc.assembly.entities.FACET_WINDOW", 5)
    monkeypatch.setattr("formc.assembly.entities._is_ordered", lambda *arrays: False)
    assert_close(assemble(form()), expected)

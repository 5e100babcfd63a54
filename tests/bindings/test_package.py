"""The Python package. Every rank runs every test."""

import dataclasses
import gc
import html
import os
import subprocess
import sys

import numpy as np
import pytest

import loopcast
from loopcast import Array, BadInput, Layout, View

MARK = """
void mark(int n, int m, double u[n][m]) {
  for (int i = 0; i < n; i++) for (int j = 0; j < m; j++) u[i][j] += 100 * i + j;  // <b>&
}"""
runtime = loopcast.Runtime(spread=True, float_mode="strict", machine={})
mark = runtime.add_nest(MARK)
is_last = runtime.rank == runtime.size - 1


def marks(n, m):
    return np.add.outer(100.0 * np.arange(n), np.arange(m))


@pytest.mark.parametrize("order", "CF")
def test_arrays_of_one_shape_each_get_their_result(order):
    first, second = np.zeros((7, 9), order=order), np.ones((7, 9), order=order)
    for array in (first, second, first):
        assert mark(7, 9, array) is None
    assert np.array_equal(first, 2 * marks(7, 9))
    assert np.array_equal(second, 1 + marks(7, 9))
    assert (mark.statistics().bytes_received > 0) == (runtime.size > 1)


@pytest.mark.parametrize("order", "CF")
def test_only_an_array_with_gaps_is_copied(order):
    plain = loopcast.Runtime(machine={}).add_nest(MARK)
    large = np.zeros((1000, 2000), order=order)
    dense = np.zeros((1000, 1000), order=order)
    plain(1000, 1000, dense)
    assert plain.statistics().peak_bytes < dense.nbytes
    plain(1000, 1000, large[::-1, 1::2])
    assert plain.statistics().peak_bytes >= dense.nbytes
    assert np.array_equal(large[::-1, 1::2], dense) and not large[:, ::2].any()
    assert np.array_equal(dense, marks(1000, 1000))


def test_aliases_have_the_meaning_of_c_or_are_refused():
    shift = runtime.add_nest("void f(int n, double *y, const double *x) { while (--n) y[n] = x[n - 1]; }")
    values = np.arange(10.0)
    shift(5, values[::2], values[1::2])
    assert values.tolist() == [0, 1, 1, 3, 3, 5, 5, 7, 7, 9]
    for overlapping in ((values[::2], values[:5]), (values[1:6], values[:5])):
        with pytest.raises(BadInput, match="overlaps in memory"):
            shift(5, *overlapping)
    shift(10, values, values)
    assert values.tolist() == [0, 0, 1, 1, 3, 3, 5, 5, 7, 7]
    spread = runtime.add_nest("void f(int n, double *y, double *x) { for (int i = 1; i < n; i++) y[i] = x[i - 1]; }")
    spread(5, values[::2], values[::2])
    assert not values[::2].any()


def test_keywords_results_and_variables():
    nest = runtime.add_nest(
        "unsigned long f(long n, double *sum, const float x[n], _Bool twice) {"
        "for (long i = 0; i < n; i++) *sum += x[i] * (twice ? 2 : 1); return -1; }"
    )
    total = np.array(0.5)
    x = np.arange(4, dtype=np.float32)
    x.flags.writeable = False
    assert nest(np.int32(4), twice=True, x=x, sum=total) == 2**64 - 1
    assert total == 12.5
    assert nest.argument_names == ("n", "sum", "x", "twice")
    assert nest.parameters[2] == ("x", np.float32, 1, False)


def test_structs_complex_numbers_and_globals():
    @dataclasses.dataclass
    class Swarm:
        n: int
        bodies: object
        limits: dict

    nest = runtime.add_nest(
        """
        typedef struct { float x; char tag; } Body;
        struct Swarm { int n; Body *bodies; struct { double _Complex turn; int hits; } limits; };
        double rate; double _Complex *waves;
        double f(struct Swarm *s) {
          for (int i = 0; i < s->n; i++) { s->bodies[i].x += rate * s->bodies[i].tag; waves[i] *= s->limits.turn; }
          return ++s->limits.hits * SCALE;
        }""",
        macros={"SCALE": 0.5},
    )
    bodies = np.array([(1, 2), (3, 4)], np.dtype([("x", "f4"), ("tag", "i1")], align=True))
    waves, hits = np.array([1 + 2j, 3j]), np.array(6, np.int32)
    nest.bind("rate", 0.5)
    nest.bind("waves", waves)
    assert nest(Swarm(2, bodies, {"turn": 1j, "hits": hits})) == 3.5
    assert bodies["x"].tolist() == [2, 5] and waves.tolist() == [-2 + 1j, -3] and hits == 7
    spread = Array(runtime, 2, bodies.dtype)
    spread.scatter(bodies)
    nest({"n": 2, "bodies": spread, "limits": {"turn": 1, "hits": 0}})
    assert spread.get(1)["x"] == 7
    with pytest.raises(BadInput, match="no global 'rat'"):
        nest.bind("rat", 1)


def test_vectors_of_cxx_take_their_sizes_from_the_arrays():
    nest = runtime.add_nest(
        "#include <vector>\n"
        "void f(const std::vector<std::vector<int>>& a, std::vector<double>& sums) {"
        "for (size_t i = 0; i < a.size(); i++) for (int x : a[i]) sums[i] += x; }"
    )
    a, sums = np.arange(120, dtype=np.int32).reshape(40, 3), np.zeros(40)
    nest(a, sums)
    assert np.array_equal(sums, a.sum(axis=1))


@pytest.mark.parametrize("is_cyclic", [False, True])
def test_the_local_part_is_a_view(is_cyclic):
    layout = Layout.block_cyclic((12, 11), (1, runtime.size), (12, 2)) if is_cyclic else None
    array = Array(runtime, (12, 11), layout=layout)
    mark(12, 11, array)
    assert np.array_equal(array.local(), marks(12, 11)[array.local_indices()])
    assert 0 < array.local().size <= 1.5 * 132 / runtime.size
    if is_cyclic:
        assert (array.local_indices()[1] // 2 % runtime.size == runtime.rank).all()
    for box in array.local_boxes():
        assert np.array_equal(box.values, marks(12, 11)[box.slices])
    array.local()[...] *= -1
    whole = array.gather(root=runtime.size - 1)
    assert np.array_equal(whole, -marks(12, 11)) if is_last else whole is None


def test_a_local_part_outlives_its_array():
    array = Array(runtime, (1200, 1000))
    array.fill(lambda i, j: 5)
    part = array.local()
    mark(1200, 1000, array)
    del array
    gc.collect()
    assert part.min() >= 5


def test_a_failed_fill_changes_nothing():
    array = Array(runtime, 9, np.complex64)
    array.fill(lambda i: 1j * i)
    with pytest.raises(BadInput, match="ZeroDivisionError"):
        array.fill(lambda i: 1 // (0 if is_last else 1))
    assert array.get(8) == 8j and array.get([0]) == 0


@pytest.mark.parametrize("order", "CF")
def test_a_view_with_ghosts(order):
    n = 4 * runtime.size
    layout = Layout.box((n, 5), (4 * runtime.rank, 0), (4, 5)).with_ghosts(1)
    own = np.zeros(layout.stored_shape(runtime.rank), order=order)
    view = View(runtime, own, layout)
    mark(n, 5, view)
    assert np.array_equal(own[1:-1, 1:-1], marks(n, 5)[4 * runtime.rank:][:4])
    assert np.shares_memory(view.local(), own) and np.array_equal(view.local(), own[1:-1, 1:-1])
    other = Array(runtime, (n, 5))
    loopcast.redistribute(view, other)
    other.set((0, 0), 3)
    other.save("marks.npy")
    assert np.load("marks.npy")[0].tolist() == [3, 1, 2, 3, 4]
    view.load("marks.npy")
    assert view.get((0, 0)) == 3


def read_only(array):
    array.flags.writeable = False
    return array


@pytest.mark.parametrize(
    "call, words",
    [
        (lambda u: mark(4, 3, u), r"shape \[3\]\[4\]"),
        (lambda u: mark(3, 4, u.astype(np.float32)), "float"),
        (lambda u: mark(3, 4, u.astype(">f8")), "byte order"),
        (lambda u: mark(3, 4, u.astype(object)), "type object"),
        (lambda u: mark(3, 4, read_only(u.copy())), "constant"),
        (lambda u: mark(3, 4, u.tolist() if is_last else u), "'u' is of the type list"),
        (lambda u: mark(3, 4), "'u' is missing"),
        (lambda u: mark(3, 4, u, 5), "4 arguments are passed"),
        (lambda u: mark(3, 4, v=u), "no parameter 'v'"),
        (lambda u: mark(3, 4, u, n=3), "'n' is given twice"),
        (lambda u: mark(2**70, 4, u), "64 bits"),
        (lambda u: mark(3.5, 4, u), "integer"),
        (lambda u: runtime.add_nest("void f(int n) { g(n) }"), "error"),
        (lambda u: loopcast.Runtime(float_mod="strict"), "float_mode"),
        (lambda u: loopcast.Runtime("world"), "mpi4py"),
        (lambda u: Array(runtime, (3, 4), np.float16), "no type like float16"),
        (lambda u: Array(runtime, 3).save(None if is_last else "a.npy"), "NoneType"),
        (lambda u: Array(runtime, (3, 4)).get(1), "2 integers"),
        (lambda u: Array(runtime, (4, 3)).scatter(u), r"shape \(3, 4\)"),
        (lambda u: View(runtime, u[: 2 if is_last else 3], Layout.replicated((3, 4))), r"data has \(2, 4\)"),
        (lambda u: View(runtime, u[:, ::2], Layout.replicated((3, 2))), "contiguous"),
    ],
)
def test_bad_input_reaches_all_ranks_and_changes_nothing(call, words):
    u = np.zeros((3, 4))
    with pytest.raises(BadInput, match=words):
        call(u)
    mark(3, 4, u)
    assert np.array_equal(u, marks(3, 4))


def test_a_plan_shows_its_page_with_the_source_as_text():
    mark(7, 9, Array(runtime, (7, 9)))
    plan = mark.explain()
    assert repr(plan).startswith("mark") and plan.json["nest"] == "mark"
    assert "<svg" in plan.html and "&lt;b&gt;&amp;" in plan.html
    frame = plan._repr_html_()
    assert frame.count("<") == 2 and html.unescape(frame.split('"')[1]) == plan.html
    assert any(each.subject == "mark" for each in runtime.decisions()) and "mark" in runtime.profile()


def test_a_second_mpi_is_named(tmp_path):
    other = tmp_path / "libother_mpi.so"
    subprocess.run(["cc", "-shared", "-xc", "-", "-o", other], input=b"void PMPI_Initialized() {}", check=True)
    alone = {name: value for name, value in os.environ.items() if not name.startswith(("PMI", "OMPI"))}
    script = f"import ctypes, loopcast; ctypes.CDLL({str(other)!r}); loopcast.Runtime()"
    errors = subprocess.run([sys.executable, "-c", script], env=alone, capture_output=True, text=True).stderr
    assert "loopcast.Failure: this process has loaded two different MPIs" in errors
    assert str(other) in errors and "libmpi" in errors and "on the same MPI" in errors


def test_a_communicator_of_mpi4py():
    mpi = pytest.importorskip("mpi4py.MPI")
    half = mpi.COMM_WORLD.Split(runtime.rank % 2)
    own = loopcast.Runtime(half, spread=True)
    assert (own.rank, own.size) == (half.rank, half.size)
    rows = 5 + runtime.rank % 2
    u = np.zeros((rows, 3))
    own.add_nest(MARK)(rows, 3, u)
    assert np.array_equal(u, marks(rows, 3))
    with pytest.raises(BadInput, match="MPI_COMM_NULL"):
        loopcast.Runtime(mpi.COMM_NULL)

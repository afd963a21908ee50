"""A kernel gives the same bits as plain Python as it does compiled. The other tests run only the compiled code."""

import contextlib
import itertools
import warnings

import numpy as np
import pyarrow as pa
import pytest
from support.both_ways import BothWays, bits

import iso_graph as iso
from iso_graph._base.compiler import jit, plain, words
from iso_graph._base.workers import Workers
from iso_graph._compile import trials
from iso_graph._compile.build import all_kernels
from iso_graph._order.points import columns

ROWS = 70  # past the 64 bits of a word
VALUES = {
    "ordinary": lambda rng: rng.normal(size=ROWS) + np.arange(ROWS) / 30,
    "ties and zeros": lambda rng: rng.choice([-1.0, -0.0, 0.0, 1.0], ROWS),
    "every size": lambda rng: rng.normal(size=ROWS) * 10.0 ** rng.uniform(-300, 140, ROWS),
    "the ends of doubles": lambda rng: rng.choice([-1e295, -5e-324, 0.0, 5e-324, 1e-310, 1e295], ROWS),
    "past 32 bits": lambda rng: rng.integers(-(2**52), 2**52, ROWS),
    "nearly equal": lambda rng: 1 + rng.integers(0, 4, ROWS) * 2.0**-52,
    "times past 53 bits": lambda rng: (2**62 + rng.integers(0, 2**55, ROWS)).astype("datetime64[ns]"),
}
WEIGHTS = {
    "small and whole": lambda rng: rng.integers(0, 4, ROWS),
    "large and whole": lambda rng: rng.integers(2**30, 2**33, ROWS),
    "decimals": lambda rng: rng.integers(1, 999, ROWS) / 1000,
    "every size": lambda rng: 10.0 ** rng.uniform(-300, 300, ROWS),
    "tiny": lambda rng: rng.random(ROWS) * 1e-300,
}


def random_jobs(seed):
    """Yield calls that between them use every method, on one extreme draw of y and weights."""
    rng, row = np.random.default_rng(seed), np.arange(ROWS)
    y, weight = (list(kinds.values())[seed % len(kinds)](rng) for kinds in (VALUES, WEIGHTS))
    data = pa.table(
        {
            **{name: rng.integers(0, 40, ROWS) for name in "abc"},
            "wide": rng.integers(-(2**63), 2**63, ROWS),
            "id": row,
            "parent": pa.array(row // 3, mask=row == 0),
            "y": pa.array(y, mask=rng.random(ROWS) < 0.1),
            "floor": pa.array(np.sort(y)[rng.integers(0, ROWS // 2, ROWS)], mask=rng.random(ROWS) < 0.7),
            "event": rng.integers(0, 2, ROWS),
            "w": weight,
        }
    )
    ends = np.sort(rng.integers(0, ROWS, (rng.choice([2, 9]) * ROWS, 2)))
    graph = {"node": "id", "edges": ends[ends[:, 0] < ends[:, 1]]}
    orders = [{"x": "wide"}, {"x": ["a", "b"]}, {"x": ["a", "b", "c"]}, {"node": "id", "parent": "parent"}, graph]
    rules = [{}, {"at_least": "floor"}, {"min_step": 0.25}, {"min_step": -1, "max_step": 2}]
    common = {"y": "y", "weight": "w", "threads": 1}
    for order, rule, loss in itertools.product(orders, rules, ("absolute", "squared")):
        options = {**common, **order, **rule, "loss": loss, "quantile": rng.choice([0.5, 0.5, 0.3, 1e-9])}
        yield lambda options=options: all_of(iso.fit(data, **options, detail=True), data)
    for y_name, loss in (("y", "absolute"), ("y", "squared"), ("event", "squared")):
        along = {**common, "y": y_name, "x": "a", "loss": loss}
        yield lambda along=along: all_of(iso.fit(data, **along, confidence=0.9, fill="linear"), data)
        yield lambda along=along: [iso.bins(data, **along, max_bins=4).table]
        yield lambda along=along: [iso.bins(data, **along, max_bins=4, min_share=0.1, shape="peak").table]
    yield lambda: [iso.bins(data, **common | {"y": "event"}, x="a", criterion="iv", max_bins=4).table]
    yield lambda: [iso.violations(data, **common, x="a", blame="fewest")]
    yield lambda: [iso.cover(graph["edges"], threads=1), iso.cover(data, x=["a", "b", "c"], threads=1)]


def all_of(fit, data):
    found = [fit.table, fit.summary, fit.flows, pa.table({"loss": [fit.loss], "gap": [fit.gap]})]
    for further in (lambda: pa.table({"proved": [fit.verify()]}), lambda: fit.predict(data)):
        with contextlib.suppress(iso.IsoGraphError):
            found.append(further())
    return found


def outcome(job):
    """Return the text of all that a call gives, which spells each double to its last bit, or of its refusal."""
    with warnings.catch_warnings(action="ignore"):
        try:
            return [
                repr((c.cast(pa.int64()) if pa.types.is_timestamp(c.type) else c).to_pylist())
                for table in job()
                for c in table.columns
            ]
        except iso.InputError as error:
            return str(error)


@pytest.mark.parametrize("seed", [pytest.param(k, marks=[pytest.mark.slow] * (k >= 7)) for k in range(21)])
def test_results_are_identical(seed, monkeypatch):
    jobs = list(random_jobs(seed))
    compiled = list(map(outcome, jobs))
    assert sum(isinstance(result, list) for result in compiled) >= 4  # where the loss overflows, most are refused

    def as_plain(kernel, *arguments):
        return plain.run(kernel.function, tuple(map(jit._writable, arguments)), 600)

    monkeypatch.setattr(jit.Kernel, "__call__", as_plain)
    for job, expected in zip(jobs, compiled, strict=True):
        assert outcome(job) == expected


@pytest.mark.slow
def test_every_kernel_writes_the_same_bits_even_in_its_scratch(monkeypatch):
    monkeypatch.setattr(trials, "_ROWS", ROWS)
    monkeypatch.setattr(trials, "_data", trials._data.__wrapped__)
    monkeypatch.setattr(trials, "ALL_CUTS", 9)
    monkeypatch.setattr(Workers, "sized", lambda workers, size: workers.inline())
    monkeypatch.setattr("iso_graph._base.workers._cores", lambda: 1)
    for module in (trials, columns):
        monkeypatch.setattr(module, "_LARGE", 200)
    both = BothWays(monkeypatch)
    with warnings.catch_warnings(action="ignore"):
        for job in trials.trials():
            job()
    assert not both.different and not both.gave_up and set(both.same) == set(all_kernels())


def test_words():
    rng = np.random.default_rng(0)
    for word in [0, 1, -1, -(2**63), 2**63 - 1, *(rng.integers(-(2**63), 2**63, 64) >> np.arange(64)).tolist()]:
        spelled = format(word % 2**64, "064b")
        assert words.leading_zeros(word) == 64 - len(spelled.lstrip("0"))
        assert words.trailing_zeros(word) == 64 - len(spelled.rstrip("0"))
        assert [words.shifted(word, count) for count in range(64)] == (word << np.arange(64)).tolist()


def add_up(source, target):
    for k in range(len(source)):
        target[k] += source[k]


def test_arrays_that_overlap_see_each_others_writes():
    values = np.ones(9, np.int32)
    plain.run(add_up, (values[0:8:2], values[2::2]), 1)
    assert values.tolist() == [1, 1, 2, 1, 3, 1, 4, 1, 5]


def test_what_another_thread_writes_meanwhile_is_kept():
    records = np.zeros(2, np.dtype([("flag", "?"), ("value", "f8")], align=True))

    def set_first(copy):
        copy[0].value = -0.0
        records["value"][1] = 7

    plain.run(set_first, (records,), 1)
    assert bits(records["value"]) == bits(np.array([-0.0, 7]))


def forever(values):
    values[0] = 5
    while jit.inlined(len)(values):
        pass


@pytest.mark.parametrize(
    ("function", "kind", "cause"),
    [
        (lambda values: add_up(values, values), np.int32, ValueError),
        (lambda values: add_up(values, values), np.float32, TypeError),
        (forever, np.int32, TimeoutError),
    ],
    ids=["overflow", "a type that Python lacks", "too long"],
)
def test_a_run_that_gives_up_changes_nothing(function, kind, cause):
    values = np.array([1, 2**30], kind)
    with pytest.raises(plain.GaveUp) as caught:
        plain.run(function, (values,), 0.01)
    assert isinstance(caught.value.__cause__, cause) and values.tolist() == [1, 2**30]

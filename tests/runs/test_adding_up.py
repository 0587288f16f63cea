import json
import re
import shutil
from pathlib import Path
from xml.etree import ElementTree

import awkward as ak
import numpy as np
import pyhepmc
import pytest
from support.common import (
    ALPHA,
    DATA,
    counts,
    lhe_text,
    p_value,
    qvps,
    reference,
    same_events,
    shipped_input,
    start,
    wait_until,
)

import qvps_qiskit as qv
from qvps_qiskit.runs.info import FORMAT_VERSION

QUICK = {"backend": "classical", "seed": 1}


def files(folder):
    return {p: p.read_bytes() for p in Path(folder).rglob("*") if p.is_file()}


def begins_with(longer, shorter):
    return ak.array_equal(longer.events[: len(shorter)], shorter.events, equal_nan=True)


def test_more_events_extend_a_run_and_leave_its_files():
    first = qv.run(events=30_000, output="run", **QUICK)
    before = files("run/events")
    qv.run(backend="classical", events=70_000, output="run")
    qv.run(backend="classical", events=130_001, output="run")
    run = qv.load("run")
    assert before.items() <= files("run/events").items()
    assert begins_with(run, first)
    assert run.events.event.to_list() == list(range(130_001))
    z = ak.to_numpy(run.events.particles.split_z[:, 0])
    assert len(np.unique(z[z > 0])) == (z > 0).sum()
    assert p_value(counts(run), reference("paper")) > ALPHA
    with pytest.raises(qv.QvpsError, match=r"number of events \(130001 there, 30000 here\)"):
        qv.run(events=30_000, output="run", **QUICK)
    with pytest.raises(qv.QvpsError, match="different seed"):
        qv.run(backend="classical", events=200_000, seed=2, output="run")


def test_a_new_stage_begins_a_new_plan_and_every_event_keeps_its_circuit():
    options = {"seed": 1, "shots_per_plan": 4, "output": "run"}
    circuit = qv.run(events=6, **options).event(5).circuit()
    run = qv.run(events=12, **options)
    assert run.events.plan.to_list() == [0, 0, 0, 0, 1, 1, 2, 2, 2, 2, 3, 3]
    assert run.event(5).circuit() == circuit
    other = qv.run(events=5, **options | {"seed": 2, "output": "other"})
    merged = qv.merge("run", "other", output="both")
    assert merged.events.plan.to_list()[-6:] == [3, 4, 4, 4, 4, 5]
    assert merged.event(16).circuit() == other.event(4).circuit()


def pairs(count, seed, header="", init="3 1\n2.5 0.1", weight=1.0):
    """Write a file whose events all differ, and rise in energy."""
    energies = np.sort(np.random.default_rng(seed).uniform(20, 400, count))
    events = [
        [(11, -1, 0, 0, 0, 0, e, 0), (-11, -1, 0, 0, 0, 0, -e, 0)]
        + [(sign * 4900101, 1, 1, 2, sign * e, 0, 0, 0) for sign in (1, -1)]
        for e in energies
    ]
    text = lhe_text(events, header).replace("3 1\n2.5 0.1", init)
    text = text.replace("</event>", f'<rwgt>\n<wgt id="a">{2 * weight}</wgt>\n</rwgt>\n</event>')
    name = f"{seed}.lhe"
    Path(name).write_text(text.replace("4 1 1.0 ", f"4 1 {weight} "))
    return {"initial": {"lhe": name}}


@pytest.mark.slow
def test_a_run_of_a_file_goes_on_where_it_ended_and_its_old_parts_can_be_made_again():
    source = pairs(40, 1) | {"variations": {"up": {"scale": 1.2}}}
    first = qv.run(source, events=15, output="run", **QUICK)
    _ = first.events
    run = qv.run(source, output="run", **QUICK)
    assert begins_with(run, first)
    assert ak.array_equal(run.events.initial, qv.run(source, **QUICK).events.initial)
    min(files("run/events")).unlink()
    again = qv.run(source, output="run", **QUICK).events
    assert ak.array_equal(again.particles, run.events.particles, equal_nan=True)
    assert again.variations.up.to_list() == pytest.approx(run.events.variations.up.to_list())


@pytest.mark.slow
def test_a_grid_that_must_span_more_has_its_error_computed_again():
    source = pairs(30, 1)
    options = QUICK | {"steps": 400, "output": "run"}
    first = qv.run(source, events=3, **options).info["step_error"]
    whole = qv.run(source, **options | {"output": None}).info["step_error"]
    assert qv.run(source, **options).info["step_error"] == whole > first


def test_a_file_that_changed_in_its_first_events_does_not_extend_a_run():
    source = pairs(20, 1)
    qv.run(source, events=10, output="run", **QUICK)
    before = files("run")
    pairs(20, 1, weight=2.0)
    with pytest.raises(qv.QvpsError, match="content of its LHE file"):
        qv.run(source, output="run", **QUICK)
    assert files("run") == before


@pytest.mark.parametrize("name", ["function-and-circuit", "stand-in-server"])
def test_a_folder_of_version_1_merges(name):
    path = DATA / "folders" / "v1" / name
    assert same_events(qv.merge(path, output="merged"), qv.load(path))


@pytest.mark.filterwarnings("ignore:.*other package versions")
@pytest.mark.slow
def test_a_folder_of_version_1_extends():
    shutil.copytree(DATA / "unfinished" / "v1" / "simulator" / "run", "run")
    first = qv.Submission("run").result()
    info = first.info
    _ = first.events
    options = {key: info[key] for key in ("backend", "schedule", "steps", "shots_per_plan")}
    qv.run(info["card"], events=len(first) + 9, output="run", **options)
    longer = qv.load("run")
    assert begins_with(longer, first)
    assert len(longer) == len(first) + 9
    assert longer.info["format_version"] == FORMAT_VERSION


@pytest.mark.slow
def test_merged_runs_are_one_run():
    source = {"variations": {"up": {"scale": 2}}}
    runs = [
        qv.run(source, backend="classical", events=events, seed=seed, output=f"r{seed}")
        for seed, events in enumerate([60_000, 7, 30_000])
    ]
    before = files(".")
    assert qvps("merge", "r0", "r1", "--output", "two").exit_code == 0
    merged = qv.merge(["two", runs[2]], output="all")
    assert before.items() <= files(".").items()
    assert merged.events.event.to_list() == merged.events.plan.to_list() == list(range(90_007))
    whole = ak.concatenate([run.events[["particles", "variations"]] for run in runs])
    for name in ("r0", "r1", "r2", "two"):
        shutil.rmtree(name)
    assert ak.array_equal(merged.events[whole.fields], whole, equal_nan=True)
    assert merged.reweighted("up").summary().to_dict()["p_value"] > ALPHA
    assert "90007 events, 3 merged runs" in qvps("summary", "all").stdout
    assert json.loads(qvps("status", "all", "--json").stdout)["state"] == "finished"
    with pytest.raises(qv.QvpsError, match="cannot grow by itself"):
        qv.run(source, backend="classical", events=100_000, output="all")
    min(files("all/events")).unlink()
    with pytest.raises(qv.QvpsError, match="has lost a part"):
        qv.Submission("all").result()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"seed": 1}, "both have the seed 1"),
        ({"card": {"model": {"scale": 2}}}, r"card: model.scale \(1.0 there, 2.0 here\)"),
        ({"card": {"variations": {"x": {"scale": 1.1}}}}, "card: variations"),
        ({"backend": "aer"}, r"backend \('classical' there, 'aer' here\)"),
        ({"steps": 30}, "schedule"),
    ],
)
def test_unlike_runs_are_refused_by_their_difference(change, message):
    qv.run(events=5, output="a", **QUICK)
    qv.run(**QUICK | {"events": 5, "seed": 2, "output": "b"} | change)
    with pytest.raises(qv.QvpsError, match=message):
        qv.merge("a", "b", output="both")
    assert sorted(p.name for p in Path().iterdir()) == ["a", "b"]


def test_nothing_counts_twice_and_nothing_is_overwritten():
    for seed, name in enumerate("ab"):
        qv.run(events=5, output=name, backend="classical", seed=seed)
    merged = qv.merge("a", "b", output="both")
    assert same_events(qv.merge("a", "b", output="both"), merged)
    for folders, output, message in (
        (["both", "b"], "x", "both have the seed 1"),
        (["a", "b"], "a", "a exists"),
        (["a", "b"], "a/inside", "inside one of the runs"),
    ):
        with pytest.raises(qv.QvpsError, match=message):
            qv.merge(*folders, output=output)
    next(Path("b/events").iterdir()).unlink()
    with pytest.raises(qv.QvpsError, match="b is not finished"):
        qv.merge("a", "b", output="x")


def test_functions_are_compared_by_their_values():
    for seed, size in enumerate([1, 1, 1.01]):
        model = {"g": lambda mu2, size=size: [[size]]}
        qv.run({"model": model}, backend="classical", events=5, seed=seed, output=str(seed))
    assert len(qv.merge("0", "1", output="both")) == 10
    with pytest.raises(qv.QvpsError, match="its function g"):
        qv.merge("0", "2", output="other")


def showered(*sources):
    for seed, source in enumerate(sources):
        qv.run(source, backend="classical", seed=seed, output=f"r{seed}")
    return [f"r{seed}" for seed in range(len(sources))]


def exported(run):
    run.export("out.lhe")
    run.export("out.hepmc")
    with pyhepmc.open("out.hepmc") as stream:
        return ElementTree.parse("out.lhe").getroot(), list(stream)


SUM = "<header>\n<MGRunCard>\n sum = event_norm\n</MGRunCard>\n</header>"


@pytest.mark.parametrize(
    ("header", "strategy", "weights", "total"),
    [("", 3, (1, 1), 40), ("", -4, (2.4, 2.8), 100), (SUM, -4, (2.4 / 30, 2.8 / 10), 2.5)],
)
def test_the_cross_section_of_several_files_is_their_mean(header, strategy, weights, total):
    sources = (
        pairs(30, 1, header, f"{strategy} 1\n2.4 0.2", weights[0]),
        pairs(10, 2, header, f"{strategy} 1\n2.8 0.4", weights[1]),
    )
    root, events = exported(qv.merge(showered(*sources), output="both"))
    expected = [2.5, np.hypot(0.15, 0.1)]
    assert list(map(float, root.find("init").text.split()[10:12])) == pytest.approx(expected)
    section = events[0].cross_section
    assert [section.xsec(), section.xsec_err()] == pytest.approx(expected)
    assert np.sum([e.weights for e in events], axis=0) == pytest.approx([total, 2 * total])
    assert sum(float(w.text) for w in root.iter("wgt")) == pytest.approx(2 * total)


@pytest.mark.slow
def test_events_of_a_file_keep_their_circuits_through_an_extension_and_a_merge():
    source = pairs(4, 1)
    options = {"seed": 1, "fold": True, "output": "a"}
    circuit = qv.run(source, events=2, **options).event(1).circuit()
    qv.run(source, **options)
    qv.run(pairs(2, 2), **options | {"seed": 2, "output": "b"})
    assert qv.merge("b", "a", output="deeper/both").event(3).circuit() == circuit


def test_event_groups_stay_whole_and_distinct():
    shipped_input("eventgroup")
    text = Path("in.lhe").read_text()
    first, second = re.findall(r"(?s)<eventgroup>.*?</eventgroup>\n", text)
    for name, other in (("a.lhe", second), ("b.lhe", first)):
        Path(name).write_text(text.replace(other, "").replace("2.5e-02 1e-04", "-1 -1"))
    sources = ({"model": {"fermion_mass": 10}, "initial": {"lhe": f"{n}.lhe"}} for n in "ab")
    root, events = exported(qv.merge(showered(*sources), output="both"))
    assert [len(group) for group in root.findall("eventgroup")] == [2, 2]
    assert [event.event_number for event in events] == [0, 0, 2, 2]


def test_the_same_hard_events_are_found_in_another_file():
    whole = pairs(20, 1)
    text = Path("1.lhe").read_text()
    Path("tail.lhe").write_text(re.sub(r"(?s)<event>.*?</event>\n", "", text, count=12))
    other = pairs(5, 2, init="-4 1\n2.5 0.1")
    runs = showered(whole, whole, {"initial": {"lhe": "tail.lhe"}}, other)
    for second, message in zip(runs[1:], ["same events", "same events", "IDWTUP"], strict=True):
        with pytest.raises(qv.QvpsError, match=message):
            qv.merge(runs[0], second, output="both")


@pytest.mark.long
def test_a_kill_loses_nothing():
    options = {"backend": "classical", "steps": 300, "seed": 5}
    command = ["run", *(f"--{key}={value}" for key, value in options.items()), "--events=30000"]
    for folder in ("run", "whole"):
        qv.run(events=700, output=folder, **options)
    process = start(*command, "--workers=1", "--output=run")
    wait_until(lambda: len(list(Path("run/events").glob("*.parquet"))) > 1)
    process.kill()
    process.communicate()
    for folder in ("run", "whole"):
        assert qvps(*command, "--workers=1", "--output", folder).exit_code == 0
    assert same_events(qv.load("run"), qv.load("whole"))

    for seed in (1, 2):
        qv.run(backend="classical", events=400_000, seed=seed, output=f"r{seed}")
    process = start("merge", "r1", "r2", "--output", "both")
    wait_until(lambda: any(Path().glob(".both.merging/*/events/*.parquet")))
    process.kill()
    process.communicate()
    assert not Path("both").exists()
    assert len(qv.merge("r1", "r2", output="both")) == 800_000
    assert not list(Path().glob(".*"))

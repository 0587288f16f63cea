import io
import re
from pathlib import Path

import pytest
from matplotlib.cbook import is_math_text
from matplotlib.image import imread
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit import Gate
from support.common import ROOT, qvps, shipped_input

import qvps_qiskit as qv
from qvps_qiskit.drawing.diagram import Diagram
from qvps_qiskit.drawing.output import to_text

TURNING = ROOT / "examples" / "turning-basis.toml"


def texts(figure):
    return [text.get_text() for axes in figure.axes for text in axes.texts]


@pytest.mark.parametrize(
    "options", [{}, {"steps": 30}, {"schedule": "stepwise", "steps": 60}, {"shots_per_plan": 3}]
)
def test_the_marked_steps_are_the_splittings_of_the_event(options):
    run = qv.run({"model": {"alpha0": [1, 4]}}, events=12, seed=1, **options)
    number = int(run.events.n_splittings.to_numpy().argmax())
    split = [p for p in run.events.particles[number].to_list() if p["status"] == 11]
    split = [p for p in split if options.get("schedule") or p["pdg_id"] != 4900022]
    text = to_text(run.event(number).circuit(), "all")
    marked = re.findall(r"z=(\S+) q̃=(\S+) GeV.*<- emitted", text)
    assert sorted(marked) == sorted((f"{p['split_z']:.3f}", f"{p['q2'] ** 0.5:.3g}") for p in split)
    assert len(marked) > 2
    assert "|e⟩" in text
    assert not re.search(r"0x|\[expr\]|emit\b", text)


def test_conditions_are_words_that_agree_with_the_plans_table():
    plan = qv.run(events=1, seed=3).event(0).plans()[0]
    live = [row[4].replace("emits", "emitted") for row in plan.as_table().rows]
    said = [
        next((words for _, words in section.operations if words), "always").replace("step ", "")
        for section in Diagram(plan.circuit(), "all").sections
        if section.step is not None
    ]
    assert said == live
    assert {"if step 0 emitted", "unless step 4 emitted"} <= set(texts(qv.draw(plan)))
    assert "unless step 4 emitted" in texts(qv.draw(plan.fragment(6)))


@pytest.mark.parametrize("fold", [False, True])
@pytest.mark.parametrize("state", [{}, {"partons": ["chibar", "chi"], "state": [1, 0, 0, 1]}])
def test_the_lines_of_a_file_come_in_its_order_and_name_their_particles(state, fold):
    source = shipped_input("weight-meanings")
    source["initial"] |= state | {"q2": 2}
    source["model"] = source["model"] | {"massive": False}
    event = qv.run(source, seed=1, fold=fold).event(0)
    one = "" if state else "₁"
    wires = [f"k=0: χ{one}, particle 3", f"k=1: χ̄{one}, particle 4"]
    assert list(Diagram(event.circuit(), None).wires.values())[:2] == wires
    notes = [note for plan in event.plans() for note in plan.as_table().notes]
    assert notes[:2] == (wires[::-1] if state else wires)
    assert ("chosen" in "".join(texts(qv.draw(event)))) == fold


@pytest.mark.long
def test_a_long_circuit_says_what_is_left_out_and_takes_a_range():
    event = qv.run(TURNING, events=1, seed=1).event(0)
    figure = qv.draw(event)
    assert figure.get_figheight() < 16
    assert re.search(r'\d+ of \d+ steps are shown.*show="0-9"', texts(figure)[-1])
    for show in (range(20, 23), "20-22"):
        headings = (text.partition(",")[0] for text in texts(qv.draw(event, show=show)))
        assert [h for h in headings if re.fullmatch(r"step \d+", h)] == [
            f"step {n}" for n in (20, 21, 22)
        ]
    assert "--show all" in qvps("draw", TURNING).stdout
    qv.draw(event, output="all.txt")
    assert "left out" not in Path("all.txt").read_text()
    for show in ("x", "5000-6000"):
        assert qvps("draw", TURNING, "--show", show).stderr.startswith("error: --show")


def test_a_folded_circuit_of_many_lines_is_chosen_by_line():
    event = qv.run({"initial": {"partons": ["chi1"] * 14, "q2": 1}}, events=1, seed=1, fold=True)
    assert "4 of 14 lines are shown" in texts(qv.draw(event.event(0)))[-1]


def test_the_steps_of_a_veto_process_have_headings_that_fit_their_blocks():
    emitter = qv.Emitter(lambda q, c, z: 0.3 * q / c, overestimate=0.3)
    process = qv.VetoProcess([emitter], [1, 1], steps=3, parameters=lambda h: 1 + h.emitted.sum(1))
    circuit = process.dynamic_circuits(1, seed=1).circuits[0]
    figure = qv.draw(circuit)
    figure.draw_without_rendering()
    (axes,) = figure.axes
    headings = [text for text in axes.texts if text.get_text().startswith("step")]
    parts = [re.fullmatch(r"step (\d), \$k\$ = 0\n\$z\$ = [\d.]+", h.get_text()) for h in headings]
    assert [int(part[1]) for part in parts] == [0, 1, 1, 2, 2, 2, 2]
    blocks = [patch.get_window_extent() for patch in axes.patches if patch.get_zorder() == 0]
    for heading in headings:
        corners = heading.get_window_extent().corners()
        assert any(block.count_contains(corners) == 4 for block in blocks)


def test_a_file_has_twice_the_resolution_of_a_notebooks_picture():
    circuit = QuantumCircuit(1)
    circuit.h(0)
    qv.draw(circuit, output="h.png")
    in_notebook = imread(io.BytesIO(qv.draw(circuit)._repr_png_()))
    assert imread("h.png").shape[1] == pytest.approx(2 * in_notebook.shape[1], abs=4)


def test_a_users_dollars_are_not_mathematics():
    name = r"$a_$ \k=1 \z=2 $^$"
    circuit = QuantumCircuit(QuantumRegister(1, name), ClassicalRegister(1, "$b^$"))
    circuit.barrier(label=name)
    circuit.append(Gate("mine", 1, [], label=name), [0])
    circuit.measure(0, 0)
    with circuit.if_test((circuit.clbits[0], 1)):
        circuit.x(0)
    figure = qv.draw(circuit)
    users = [text for text in texts(figure) if "$" in text]
    assert len(users) == 4
    assert not any(map(is_math_text, users))
    assert figure._repr_png_()


def test_any_other_circuit_is_drawn_too():
    circuit = QuantumCircuit(3, 2)
    circuit.ccx(0, 1, 2)
    circuit.barrier(label="$x^$")
    circuit.measure(0, 0)
    with circuit.if_test((circuit.clbits[0], 1)) as otherwise:
        circuit.swap(1, 2)
    with otherwise:
        circuit.rzz(0.5, 0, 1)
    figure = qv.draw(circuit)
    assert {"if c[0] reads 1", "otherwise"} <= set(texts(figure))
    assert figure._repr_png_()

"""The public interface, spelt out as one fact a line."""

import inspect

import typer.main

import qvps_qiskit as qv
from qvps_qiskit.backends.profile import Profile
from qvps_qiskit.cli import app


def _signature(name, function):
    """A caller depends on each argument's name, its default, and its place if it has one."""
    parameters = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    for place, parameter in enumerate(parameters):
        where = f" at {place}" if parameter.kind is parameter.POSITIONAL_OR_KEYWORD else ""
        yield f"argument {name}({parameter.replace(annotation=parameter.empty)}){where}"


def _members(name, item):
    inherited = dir(Exception) + dir(Profile.__mro__[1]) + ["as_table", "prefix"]
    for member in dir(item):
        if not member.startswith("_") and (member == "events" or member not in inherited):
            yield f"member {name}.{member}"
            value = getattr(item, member)
            if inspect.ismethod(value):
                yield from _signature(f"{name}.{member}", value)
    if hasattr(item, "to_dict"):
        yield from (f"json {name}.{key}" for key in item.to_dict())


def _returned():
    """One of each kind of object that an exported function returns."""
    run = qv.run(events=2, seed=3, output="run")
    process = qv.toy_process()
    plan = qv.Plan(candidates=[(0, 50, 0.5)], ratio=0.5)
    control = qv.run(events=99, seed=1, control=True)
    return {
        "Card": qv.Card(),
        "Run": run,
        "Submission": qv.Submission("run"),
        "VetoProcess": process,
        "Emitter": qv.Emitter(None, 1.0),
        "predict()": qv.predict(),
        "estimate()": qv.estimate(events=2, seed=1),
        "summary()": run.summary(),
        "event()": run.event(0),
        "plans()": run.event(0).plans()[0],
        "Plan": plan,
        "decode()": plan.decode("0 0"),
        "Runner": qv.Runner(events=1),
        "test_interference()": qv.run(events=99, seed=1).test_interference(control),
        "status()": qv.Submission("run").status(),
        "VetoProcess.run()": process.run(1, backend="classical"),
        "dynamic_circuits()": process.dynamic_circuits(1),
    }


def facts():
    for name in qv.__all__:
        item = getattr(qv, name)
        yield f"export {name}"
        if hasattr(item, "model_fields"):
            yield from (f"key {name}.{k} = {f.default!r}" for k, f in _keys(item))
        elif inspect.isclass(item) and issubclass(item, Exception):
            yield f"base {name}({item.__base__.__name__})"
        # Users are given these objects, and never make one.
        elif item not in (qv.Run, qv.Summary, qv.Prediction, qv.Event, qv.__version__):
            yield from _signature(name, item)
    yield from (f"key Profile.{k} = {f.default!r}" for k, f in _keys(Profile))
    returned = _returned()
    for name, item in returned.items():
        yield from _members(name, item)
    yield from (f"json Run.info.{key}" for key in returned["Run"].info)
    yield from (f"column {name}" for name in returned["Run"].events.fields)
    yield from (f"column particles.{name}" for name in returned["Run"].events.particles.fields)
    root = typer.main.get_command(app)
    for name, command in {"": root, **root.commands}.items():
        for place, option in enumerate(command.params):
            word = option.opts[0] if option.opts[0].startswith("-") else f"argument {place}"
            yield f"flag qvps {name} {word} = {'needed' if option.required else option.default}"


def _keys(section):
    fields = section.model_fields.items()
    return [(key, field) for key, field in fields if not hasattr(field.default, "model_dump")]

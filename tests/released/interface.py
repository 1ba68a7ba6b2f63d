"""The package's interface as facts. Under a release, this script prints what that release promised."""

import inspect
import pkgutil
import runpy
import sys
from enum import Enum, EnumType
from typing import get_args, get_type_hints

import typer

import bmtd
from bmtd.cli.app import app

CONSTRUCTED = ("Scenarios", "Stress")  # the classes that the manual lets a program call


def facts(name):
    """Return what holds of a name such as `bmtd:solve`, `bmtd:Result.save` or `command:solve`."""
    if name.startswith("command:"):
        command = _command(name)
        types = get_type_hints(inspect.unwrap(command.callback))
        return [fact for each in command.params for fact in _option(each, types[each.name])]
    found = pkgutil.resolve_name(name)
    if not inspect.isclass(found):
        return list(_arguments(found)) if callable(found) else []
    members = (*getattr(found, "__dataclass_fields__", ()), *dir(found), *getattr(found, "__members__", ()))
    made = _arguments(found) if found.__name__ in CONSTRUCTED else ()
    return [*made, *(f".{member}" for member in members)]


def _arguments(function):
    """`a@0` is the first positional argument, `a=1` has that default, and `a!` has none."""
    for place, each in enumerate(inspect.signature(function).parameters.values()):
        if each.kind is each.VAR_KEYWORD:
            yield "**"
            continue
        if each.kind is each.POSITIONAL_OR_KEYWORD:
            yield f"{each.name}@{place}"
        yield f"{each.name}!" if each.default is each.empty else f"{each.name}={_shown(each.default)}"


def _option(parameter, annotation):
    """`--a:flag` takes no value, `--a:many` several, and `--a:is:b` may be b."""
    is_option = parameter.param_type_name == "option"
    for name in (*parameter.opts, *parameter.secondary_opts) if is_option else [parameter.name]:
        yield f"{name}!" if parameter.required else f"{name}={_shown(parameter.default)}"
        if is_option:
            yield f"{name}:{'flag' if parameter.is_flag else 'value'}"
        if parameter.multiple or parameter.nargs == -1:
            yield f"{name}:many"
        yield from (f"{name}:is:{_shown(each)}" for each in _choices(annotation))


def _choices(annotation):
    if isinstance(annotation, EnumType):
        return list(annotation)
    inner = [choice for each in get_args(annotation) for choice in _choices(each)]
    return [annotation] if isinstance(annotation, str) else inner


def _shown(value):
    return str(value.value if isinstance(value, Enum) else value).replace(" ", "")


def _command(name):
    root, word = typer.main.get_command(app), name.removeprefix("command:")
    return root.commands[word] if word else root


def _promised(attributes):
    for name in bmtd.__all__:
        found, members = getattr(bmtd, name), attributes.get(name, "").replace("*", "").split()
        members += getattr(found, "__members__", ())
        known = facts(f"bmtd:{name}")
        yield f"bmtd:{name}", [fact for fact in known if fact[0] != "." or fact[1:] in members]
        for member in members:
            if inspect.isfunction(getattr(found, member, None)):
                yield f"bmtd:{name}.{member}", facts(f"bmtd:{name}.{member}")
    for name, found in vars(bmtd.plot).items():
        if inspect.isfunction(found) and found.__module__ == "bmtd.plot" and name[0] != "_":
            yield f"bmtd.plot:{name}", facts(f"bmtd.plot:{name}")
    for word in ("", *_command("command:").commands):
        yield f"command:{word}", facts(f"command:{word}")


if __name__ == "__main__":  # its argument is a make_api.py, whose ATTRIBUTES are the public ones
    for name, promised in _promised(runpy.run_path(sys.argv[1])["ATTRIBUTES"]):
        print(name, *dict.fromkeys(promised))

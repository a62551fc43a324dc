"""A preset's keys with one mistake in them: an address that is off by one, or a sign that is flipped."""

import ast
import copy
from dataclasses import dataclass

_OPPOSITES = {"import": "export", "charge": "discharge", "production": "consumption", "plus": "minus"}
_OPPOSITES |= {second: first for first, second in _OPPOSITES.items()}
_FLIPPED = {ast.Add: ast.Sub, ast.Sub: ast.Add, ast.Gt: ast.Lt, ast.Lt: ast.Gt}
_SIGNED_VARIABLES = ("power", "accepted_power", "grid")


@dataclass(frozen=True)
class Mutant:
    """`changes` are laid over the mapping at `path`, where None takes a key away."""

    type_name: str
    path: tuple
    changes: tuple

    def __call__(self, type_name, keys):
        if type_name != self.type_name:
            return keys
        # Unlike `deepcopy`, this parts what a YAML alias shares.
        keys = place = ast.literal_eval(repr(keys))
        for key in self.path:
            place = place[key]
        taken = [place.pop(key) for key, value in self.changes if value is None]
        for key, value in self.changes:
            if value is not None:
                place[key] = taken[0] if value is ... else value
        return keys

    def __str__(self):
        return f"{self.type_name} {'.'.join(map(str, self.path))} {dict(self.changes)}"


def mappings(keys, path=()):
    """Each mapping within the keys, with its path."""
    if isinstance(keys, dict):
        yield path, keys
    for key, inner in keys.items() if isinstance(keys, dict) else enumerate(keys) if isinstance(keys, list) else ():
        yield from mappings(inner, (*path, key))


def flipped_keys(type_name, keys):
    """Each `positive`, `plus`, `minus` and `reverse_when` turned round."""
    for path, mapping in mappings(keys):
        if "positive" in mapping:
            yield Mutant(type_name, path, (("positive", _OPPOSITES[mapping["positive"]]),))
        for key in mapping.keys() & {"plus", "minus"}:
            yield Mutant(type_name, path, ((key, None), (_OPPOSITES[key], ...)))
        if "reverse_when" in mapping:
            yield Mutant(type_name, path, (("reverse_when", None),))


def flipped_formulas(text):
    """The whole negated, and each sign, sum, difference, comparison and signed variable in it turned round."""
    tree = ast.parse(" ".join(text.split()), mode="eval")
    if text not in ("0", "restore"):
        yield f"-({text})"
    # Their sign is dropped anyway.
    sizes = {
        id(node.args[0]) for node in ast.walk(tree) if getattr(getattr(node, "func", 0), "id", 0) in ("abs", "round")
    }
    for at, original in enumerate(ast.walk(tree)):
        is_signed = isinstance(original, ast.Name) and original.id in _SIGNED_VARIABLES and id(original) not in sizes
        operator = type(original.ops[0] if isinstance(original, ast.Compare) else getattr(original, "op", None))
        if original is tree.body and operator not in _FLIPPED:
            continue
        if is_signed or operator in (*_FLIPPED, ast.USub):
            node = list(ast.walk(changed := copy.deepcopy(tree)))[at]
            if is_signed:
                node.id = f"(-{node.id})"
            elif operator is ast.USub:
                node.operand = ast.UnaryOp(ast.USub(), node.operand)
            else:
                node.ops, node.op = [_FLIPPED[operator]()], _FLIPPED[operator]()
            yield ast.unparse(changed)


def _steps(keys):
    for path, mapping in mappings(keys.get("command", {}), ("command",)):
        if isinstance(path[-1], int) and "needs" not in path:
            yield path, mapping


def flipped_modbus_signs(type_name, keys):
    yield from flipped_keys(type_name, keys)
    for name, reading in keys["readings"].items():
        is_bare = isinstance(reading, str)
        path, key, text = (("readings",), name, reading) if is_bare else (("readings", name), "value", reading["value"])
        # A flag is true unless it is zero, whatever its sign.
        for formula in flipped_formulas(text) if name != "alarm" else ():
            yield Mutant(type_name, path, ((key, formula),))
    for path, step in _steps(keys):
        for name, text in step.items():
            yield from (Mutant(type_name, path, ((name, formula),)) for formula in flipped_formulas(text))


def written_registers(keys):
    return {name: keys["registers"][name] for _, step in _steps(keys) for name in step}


def shifted_addresses(type_name, keys):
    for name, register in written_registers(keys).items():
        for shift in (-1, 1) if "address" in register else ():
            yield Mutant(type_name, ("registers", name), (("address", int(register["address"], 0) + shift),))

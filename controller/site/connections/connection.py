"""Everything that ties one device to its equipment: its own topics, and other protocols."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from controller.fields import site_key
from controller.site.behaviours import ANY_POWER, Behaviour
from controller.site.connections.binding import NATIVE, Binding
from controller.site.connections.inputs import Input
from controller.site.connections.setpoints import BudgetKeys, Setpoint
from controller.site.spec import Spec


class CommandTerms(BudgetKeys):
    """All that a `command` can say when it has no topic, and so goes by another protocol or on gridhelm's own."""

    allow_no_timeout: bool = False


@dataclass(frozen=True)
class Connection:
    # The readings and the command that the site file maps to topics.
    inputs: Mapping[str, Input]
    output: Setpoint | None
    # What a store can be told, and how often. The cycle keeps to both, whichever link carries its commands.
    behaviours: frozenset[Behaviour] = ANY_POWER
    max_per_day: int | None = None
    # By protocol.
    bindings: Mapping[str, Binding] = field(default_factory=dict)

    def reader(self, reading: str) -> str:
        return next((kind for kind, binding in self.bindings.items() if reading in binding.readings), NATIVE)

    @property
    def commander(self) -> str:
        return next((kind for kind, binding in self.bindings.items() if binding.commanding), NATIVE)

    def maps(self, reading: str) -> bool:
        """Whether the site file says where this reading comes from."""
        return reading in self.inputs or self.reader(reading) != NATIVE

    def may_lack(self, reading: str) -> bool:
        """Whether it is one that not all such equipment has."""
        if reading in self.inputs:
            return self.inputs[reading].if_present
        return any(reading in binding.if_present for binding in self.bindings.values())

    @property
    def setpoints(self) -> list[Setpoint]:
        """How its commands are written, on its own topic or by another protocol."""
        given = (self.output, *(one.commanding.setpoint for one in self.bindings.values() if one.commanding))
        return [setpoint for setpoint in given if setpoint]

    @property
    def command_kind(self) -> str:
        """Its command's `as`."""
        return next((setpoint.keys.kind for setpoint in self.setpoints), "power")

    @property
    def is_commanded(self) -> bool:
        """Whether the site file says where its commands go."""
        return self.output is not None or self.commander != NATIVE


def reading_key(reading: str) -> str:
    """A reading's name in the site file, where its unit is a key of its own."""
    return site_key(reading).removesuffix("_pct")


def with_binding(
    connection: Connection, kind: str, binding: Binding, spec: Spec, terms: CommandTerms | None
) -> Connection:
    """Add a protocol to a device's connection. Raises ValueError."""
    for reading in sorted(binding.readings):
        if reading not in spec.all_readings:
            raise ValueError(f"a {spec.type_name} has no reading {reading_key(reading)}. Remove it")
        if connection.maps(reading):
            other = "readings" if reading in connection.inputs else connection.reader(reading)
            raise ValueError(
                f"{reading_key(reading)} is also read by `{other}`. Keep one, and take away a preset's with `none`"
            )
    if commanding := binding.commanding:
        if not spec.commanded:
            raise ValueError(f"a {spec.type_name} takes no commands. Remove the command")
        if connection.is_commanded:
            other = "command" if connection.output else connection.commander
            raise ValueError(f"it is also commanded by `{other}`. Keep one, and take away a preset's with `none`")
        commanding = replace(commanding, **(terms.model_dump(exclude_unset=True) if terms else {}))
        binding = replace(binding, commanding=commanding)
        connection = replace(connection, behaviours=commanding.behaviours, max_per_day=commanding.max_per_day)
    return replace(connection, bindings={**connection.bindings, kind: binding})

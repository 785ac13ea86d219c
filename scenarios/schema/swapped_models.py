"""What becomes of a model's parameters when an override chooses another model."""

from typing import Any

from scenarios.schema.catalogue import CHANNEL, ROLES, Role
from scenarios.schema.keys import numbered_keys
from scenarios.schema.setup import DEFAULTS, Attached, declared, named


def drop_foreign_parameters(data: dict[str, Any], changed: set[str], attached: Attached) -> list[str]:
    """Removes from `data` the parameters that were written for a model that has just been swapped for another.

    Returns the keys that were removed, except those that only spelled out a default.
    """
    protected = changed | {role.key for role in ROLES}
    dropped: list[str] = []
    for role in ROLES:
        section = data.get(role.section)
        if role.key not in changed or not isinstance(section, dict):
            continue
        wanted = {key for model in named(data, attached) for key in declared(model.role, model.kind)}
        for name, value in list(section.items()):
            key = f"{role.section}.{name}"
            if key in protected:
                continue
            foreign = key not in wanted and (role is CHANNEL or key not in DEFAULTS)
            # A stored result spells out the built-in models' defaults, which a user's model does not share.
            if foreign or value == DEFAULTS.get(key):
                del section[name]
                if not _is_a_default(role, key, value):
                    dropped += numbered_keys({key: value})
    return dropped


def _is_a_default(role: Role, key: str, value: Any) -> bool:
    """Whether the schema, or any built-in model of this role, has that value as the key's default."""
    name = key.partition(".")[2]
    fields = [kind.Parameters.model_fields.get(name) for kind in role.built_in.values()]
    return value == DEFAULTS.get(key) or any(field and field.default == value for field in fields)

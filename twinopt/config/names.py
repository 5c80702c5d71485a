"""The names that users give to parameters and coordinates, and the settings that hold them."""

from collections.abc import Iterable, Mapping, Sequence

from twinopt.config.schema import Texts, Values
from twinopt.errors import ConfigError, Where, quote, suggest
from twinopt.formulas.expressions import NAME, Expression, Inequality, parse, parse_inequalities
from twinopt.formulas.notation import plain


def spelt(keys: Iterable[str], where: Where) -> dict[str, str]:
    """Each key in plain letters, with the key as it was typed."""
    found: dict[str, str] = {}
    for key in keys:
        name = plain(key)
        if not NAME.fullmatch(name):
            cause = f"{quote(key)} is not a name; use letters, digits and _, a letter first"
            raise ConfigError(cause, (*where, key))
        if name in found:
            cause = f"{quote(key)} and {quote(found[name])} are one name; remove one"
            raise ConfigError(cause, (*where, key))
        found[name] = key
    return found


def expressions(values: Values, where: Where) -> dict[str, Expression]:
    return {name: parse(values[key], (*where, key)) for name, key in spelt(values, where).items()}


def components(values: Values, names: Sequence[str], where: Where) -> dict[str, Expression]:
    """Expressions for some of the given coordinates."""
    found = expressions(values, where)
    for name, expression in found.items():
        if name not in names:
            cause = f"{quote(name)} is not a coordinate to give here; {suggest(name, names)}"
            raise ConfigError(cause, expression.where)
    return found


def listed(texts: Texts) -> list[str]:
    return [texts] if isinstance(texts, str) else list(texts)


def inequalities(texts: Texts, where: Where) -> tuple[Inequality, ...]:
    groups = [parse_inequalities(text, (*where, i)) for i, text in enumerate(listed(texts))]
    return tuple(condition for group in groups for condition in group)


def one_of(name: str, choices: Mapping[str, object] | Sequence[str], what: str, at: Where) -> str:
    """The choice that a setting refers to."""
    for form in (name, plain(name)):
        if form in choices:
            return form
    remedy = suggest(name, choices) if choices else "there is none, so add one"
    raise ConfigError(f"{quote(name)} is not {what}; {remedy}", at)
